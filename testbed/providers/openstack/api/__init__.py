"""Talking to a cloud: signing in, calls that are retried, listings, and waiting for VMs."""
