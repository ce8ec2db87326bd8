"""The folders that `testbed run` writes."""
