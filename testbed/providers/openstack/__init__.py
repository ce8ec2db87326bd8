"""Hosts as VMs of an OpenStack project. Importing this package does not import the SDK."""
