---
# `testbed deploy` runs this with the inventory that it leaves in the deployment's folder.
# Only the first play uses root or changes anything outside a host's own folder, but for tc.
- name: Prepare the machines
  hosts: machines  # one host of each machine, but for the controller
  any_errors_fatal: true
  roles:
    - machine

- name: Give every host its files
  hosts: all
  roles:
    - host

- name: Start the origin
  hosts: origins
  environment: "{{ testbed_environment }}"
  roles:
    - origin
    - throttle

- name: Start the caches
  hosts: caches
  environment: "{{ testbed_environment }}"
  roles:
    - cache
    - throttle

- name: Start the edges
  hosts: edges
  environment: "{{ testbed_environment }}"
  roles:
    - edge

- name: Start the proxies
  hosts: proxies  # the edges, if the scenario has a [proxy]
  environment: "{{ testbed_environment }}"
  roles:
    - proxy

- name: Check the clients
  hosts: clients
  environment: "{{ testbed_environment }}"
  roles:
    - client
