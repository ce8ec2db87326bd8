"""The links between hosts, as values and as commands."""
