---
# A new cloud VM often upgrades itself first, and holds apt's locks meanwhile.
host_apt_wait_s: 900
host_apt_retry_s: 5
