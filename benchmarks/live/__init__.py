"""Benchmarks that deploy a testbed, and measure it."""
