---
- name: Configure the edge
  ansible.builtin.copy:
    content: "{{ edge_config | to_nice_json }}\n"
    dest: "{{ testbed_folder }}/edge.json"
    mode: "0644"
  notify: Stop the outdated edge

- name: Run the handler before the start
  ansible.builtin.meta: flush_handlers

- name: Start the edge
  testbed_agent:
    verb: serve
    argv: ["{{ ansible_python_interpreter }}", agent.pyz, run, testbed.hosts.edge, edge.json]
    address: "{{ testbed_address }}"
    port: "{{ testbed_ports[-1] }}"  # a proxy in front has the first
    reads: [edge.json, code, libraries, catalog]
    own_scope: "{{ testbed_logout_kills }}"
