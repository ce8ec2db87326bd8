---
- name: Install what is missing with apt
  become: "{{ machine_has_sudo }}"
  environment:
    DEBIAN_FRONTEND: noninteractive
    LC_ALL: C
  block:
    - name: Finish any install that was interrupted
      ansible.builtin.command: dpkg --configure --pending --force-confdef --force-confold
      register: machine_dpkg
      changed_when: machine_dpkg.stdout | length > 0
      failed_when: false  # what dpkg can't finish by itself is mended below
      until: machine_dpkg.stderr | default('') is not search(machine_apt_is_busy)
      retries: "{{ machine_apt_wait_s // machine_apt_retry_s }}"
      delay: "{{ machine_apt_retry_s }}"

    # The apt module would stop at one dead source, and give no reason. The others may well do.
    - name: Update apt's lists  # noqa: command-instead-of-module
      ansible.builtin.command: apt-get update --quiet -o Acquire::Retries=1 -o Acquire::http::Timeout=20
      register: machine_update
      changed_when: false
      failed_when: machine_update.rc != 0 or 'Failed to fetch' in machine_update.stderr
      ignore_errors: true
      until: machine_update.stderr | default('') is not search(machine_apt_is_busy)
      retries: "{{ machine_apt_wait_s // machine_apt_retry_s }}"
      delay: "{{ machine_apt_retry_s }}"

    # The apt module does nothing for `state: fixed` unless it also has a package to install.
    - name: Fetch what the interrupted install still lacks  # noqa: command-instead-of-module
      ansible.builtin.command: >-
        apt-get install --fix-broken --no-remove --no-install-recommends --yes --quiet
        -o DPkg::Lock::Timeout={{ machine_apt_wait_s }}
      changed_when: true
      when: machine_dpkg.rc | default(0) != 0

    - name: Install the missing packages
      ansible.builtin.apt:
        name: "{{ machine_packages }}"
        update_cache: false
        install_recommends: false
        lock_timeout: "{{ machine_apt_retry_s }}"
        policy_rc_d: "{{ 101 if machine_proxies else omit }}"
      register: machine_install
      until: (machine_install.msg | default('') ~ machine_install.stderr | default('')) is not search(machine_apt_is_busy)
      retries: "{{ machine_apt_wait_s // machine_apt_retry_s }}"
      delay: "{{ machine_apt_retry_s }}"

    - name: Keep a new proxy's own service from starting at boot
      ansible.builtin.service:
        name: "{{ item }}"
        enabled: false
      loop: "{{ machine_proxies }}"
      failed_when: false  # a machine with no init system starts nothing
  rescue:
    - name: Say how to get the packages
      ansible.builtin.fail:
        msg: >-
          it needs {{ machine_packages | join(', ') }}. Give it a way out to an apt mirror
          and deploy again, or use a machine or image that has them.
