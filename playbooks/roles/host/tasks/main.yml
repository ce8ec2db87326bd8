---
- name: Install the missing packages
  ansible.builtin.apt:
    name: "{{ testbed_packages }}"
    update_cache: true
    install_recommends: false
    lock_timeout: "{{ host_apt_retry_s }}"
  become: "{{ not testbed_is_root }}"
  register: host_apt
  until: host_apt is success or (host_apt.msg | default('') ~ host_apt.stderr | default('')) is not search('\\block')
  retries: "{{ host_apt_wait_s // host_apt_retry_s }}"
  delay: "{{ host_apt_retry_s }}"
  when: testbed_packages | length > 0

- name: Copy the files that it lacks, as one archive
  testbed_bundles:
    listings: "{{ testbed_bundles }}"
  when: testbed_bundles | length > 0
