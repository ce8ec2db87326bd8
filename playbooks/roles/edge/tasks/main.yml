---
- name: Start the edge
  testbed_agent:
    verb: serve
    argv: ["{{ ansible_python_interpreter }}", agent.pyz, run, testbed.hosts.edge, edge.json]
    files:
      edge.json: "{{ edge_config | to_json }}"
    address: "{{ testbed_address }}"
    port: "{{ testbed_ports[0] }}"
    reads: [code, libraries, catalog]
