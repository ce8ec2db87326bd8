"""A real Keystone, Glance, Placement, Neutron and Nova on loopback, whose VMs are namespaces running sshd.

Five processes share SQLite files and list five items a page. There is no Cinder, no cloud-init and no agent:
floating IPs, routers and security groups exist in the API alone. Guests share this machine's files, and have
a home but no root. Two networks with live guests must not share an address range. For slow tests, the VMs
can be the emulated guests of tests/guests, which do have cloud-init and root.
"""
