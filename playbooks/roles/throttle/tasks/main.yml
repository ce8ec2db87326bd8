---
# Where tc is not allowed this changes nothing, and the receiver keeps to the rate instead.
# A cache's classes come from the plan, so here it only gets back the ones that it last had.
- name: Shape its links with tc
  testbed_agent:
    verb: shape
    major: "{{ throttle_major }}"
    ports: "{{ testbed_ports }}"
    peers: "{{ throttle_peers }}"
    lanes: "{{ throttle_lanes | default(none) }}"
