---
- name: Fill from the origin
  testbed_agent:
    verb: fill
    packs: "{{ cache_packs }}"
    address: "{{ cache_origin.address }}"
    port: "{{ cache_origin.port }}"
    connections: "{{ cache_origin.connections }}"
    rate_mbps: "{{ cache_origin.rate_mbps }}"
  when: cache_origin | length > 0

- name: Serve its packs, on one port for each edge and stream
  ansible.builtin.import_role:
    name: apache
  vars:
    # Each edge holds one more connection, to notice when the cache stops.
    apache_connections: "{{ testbed_ports[1] - testbed_ports[0] + 1 + groups.edges | length }}"
    apache_origin: "{{ cache_origin }}"
