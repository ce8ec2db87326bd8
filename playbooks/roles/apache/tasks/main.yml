---
# An instance of our own, run from the host's folder. The machine's own Apache is never touched.
- name: Start Apache
  testbed_agent:
    verb: serve
    argv: [/usr/sbin/apache2, -d, /proc/self/cwd, -f, httpd.conf, -D, FOREGROUND]
    files:
      httpd.conf: "{{ lookup('ansible.builtin.template', 'httpd.conf.j2') }}"
      www/health: "ok\n"
    address: "{{ testbed_address }}"
    port: "{{ testbed_ports[0] }}"
    reads: []
