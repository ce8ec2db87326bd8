---
# A new cloud VM often installs or upgrades packages first, and holds apt's locks meanwhile.
machine_boot_wait_s: 900
machine_apt_wait_s: 900
machine_apt_retry_s: 5
machine_apt_is_busy: Could not get lock|locked by another process|Failed to lock
# These packages come with a service of their own, which would listen on every address.
machine_proxies: "{{ machine_packages | intersect(['nginx', 'varnish']) }}"
