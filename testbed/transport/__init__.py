"""Reaching a host, and running programs on it."""
