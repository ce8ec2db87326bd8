---
# An instance of our own, run from the host's folder. The machine's own nginx or Varnish is never touched.
# `deploy` fills the template in, so that the proxy can check it before any host is changed.
- name: Configure the proxy
  ansible.builtin.copy:
    content: "{{ proxy_config }}"
    dest: "{{ testbed_folder }}/proxy.conf"
    mode: "0644"
  notify: Stop the outdated proxy

- name: Run the handler before the start
  ansible.builtin.meta: flush_handlers

- name: Start the proxy
  testbed_agent:
    verb: serve_proxy
    kind: "{{ proxy_kind }}"
    size_bytes: "{{ proxy_size_bytes }}"
    address: "{{ testbed_address }}"
    port: "{{ testbed_ports[0] }}"
    reads: [proxy.conf, catalog]
    own_scope: "{{ testbed_logout_kills }}"
