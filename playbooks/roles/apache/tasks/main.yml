---
# An instance of our own, run from the host's folder. The machine's own Apache is never touched.
- name: Configure Apache
  ansible.builtin.template:
    src: httpd.conf.j2
    dest: "{{ testbed_folder }}/httpd.conf"
    mode: "0644"
  notify: Stop the outdated Apache

- name: Run the handler before the start
  ansible.builtin.meta: flush_handlers

- name: Start Apache
  testbed_agent:
    verb: serve
    argv: ["{{ testbed_apache.program }}", -d, /proc/self/cwd, -f, httpd.conf, -D, FOREGROUND]
    address: "{{ testbed_address }}"
    port: "{{ testbed_ports[0] }}"
    reads: [httpd.conf]
    own_scope: "{{ testbed_logout_kills }}"
