---
# `testbed deploy` runs this with the inventory that it leaves in the deployment's folder.
- name: Give every host its packages and files
  hosts: all
  roles:
    - host

- name: Start the origin
  hosts: origins
  roles:
    - origin
    - throttle

- name: Start the caches
  hosts: caches
  roles:
    - cache
    - throttle

- name: Start the edges
  hosts: edges
  roles:
    - edge

- name: Check the clients
  hosts: clients
  roles:
    - client
