"""The system, plans for it, and the load that a plan puts on its links."""
