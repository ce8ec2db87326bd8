"""Benchmarks that need no testbed."""
