"""Real Debian guests with systemd and cloud-init, under QEMU's software emulation. For slow tests, as root.

    with guest_network(tmp_path) as network:
        new = network.boot(user_data="#cloud-config\\npackages: [hello]")  # a first boot takes minutes
        old = network.resume(packages=["apache2-bin"])  # takes seconds, once its snapshot is cached
        scenario += network.provider(caches=[old, old], edges=[new], clients=[new])

Guests read only their config drive, and their network has no route out. The image and the snapshots are kept
in /var/cache/testbed-guests, or in TESTBED_GUESTS.
"""

from tests.guests.network import REPOSITORY, guest_network

__all__ = ["REPOSITORY", "guest_network"]
