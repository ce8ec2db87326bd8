---
- name: Serve every pack, on one port for each cache
  ansible.builtin.import_role:
    name: apache
  vars:
    apache_connections: "{{ origin_connections * groups.caches | length }}"
    apache_origin: {}
