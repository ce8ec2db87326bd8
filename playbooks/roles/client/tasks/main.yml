---
- name: Check that it reaches every edge
  testbed_agent:
    verb: reach
    services: "{{ client_edges }}"
