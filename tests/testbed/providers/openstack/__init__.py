"""The OpenStack provider against the lab. Being a package lets the lab stop after the last of these tests."""
