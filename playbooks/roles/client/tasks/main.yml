---
- name: Check that it reaches the edges on other machines
  ansible.builtin.wait_for:
    host: "{{ item.address }}"
    port: "{{ item.port }}"
    timeout: 10
    msg: it can't reach {{ item.name }} at {{ item.address }}:{{ item.port }}. Check the firewalls between them.
  loop: "{{ client_edges }}"
  loop_control:
    label: "{{ item.name }}"
