"""The objective, and every search for a plan."""
