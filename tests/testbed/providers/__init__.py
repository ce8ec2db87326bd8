"""A package, or pytest would import the folder `openstack` in place of the SDK."""
