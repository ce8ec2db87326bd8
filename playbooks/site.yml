---
# `testbed deploy` runs this with the inventory that it leaves in the deployment's folder.
# Only the first play uses root or changes anything outside a host's own folder, but for tc.
- name: Preparing the machines
  hosts: machines  # one host of each machine, but for the controller
  any_errors_fatal: true
  roles:
    - machine

- name: Copying files
  hosts: all
  roles:
    - host

- name: Starting the origin
  hosts: origins
  environment: "{{ testbed_environment }}"
  roles:
    - origin
    - throttle

- name: Starting the storage servers
  hosts: caches
  environment: "{{ testbed_environment }}"
  roles:
    - cache
    - throttle

- name: Starting the edges
  hosts: edges
  environment: "{{ testbed_environment }}"
  roles:
    - edge

- name: Starting the proxies
  hosts: proxies  # the edges, if the scenario has a [proxy]
  environment: "{{ testbed_environment }}"
  roles:
    - proxy

- name: Checking the clients
  hosts: clients
  environment: "{{ testbed_environment }}"
  roles:
    - client
