"""The inventory, and running the playbooks on it."""
