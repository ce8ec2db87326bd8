---
- name: Wait for cloud-init, which needs apt and the CPU first
  ansible.builtin.wait_for:
    path: /run/cloud-init/result.json
    timeout: "{{ machine_boot_wait_s }}"
    msg: >-
      cloud-init is still at work after {{ machine_boot_wait_s }} s, and may disturb measurements.
      `cloud-init status --long` there shows what it is doing.
  register: machine_boot
  ignore_errors: true
  when: machine_is_booting

- name: Install packages
  ansible.builtin.include_tasks: packages.yml
  when: machine_packages | length > 0

- name: Let services outlive the login, where KillUserProcesses would end them
  when: testbed_logout_kills
  block:
    - name: Enable lingering
      ansible.builtin.command:
        argv: [loginctl, --no-ask-password, enable-linger, "{{ machine_user }}"]
        creates: /var/lib/systemd/linger/{{ machine_user }}
      become: "{{ machine_has_sudo }}"
  rescue:
    - name: Say how to keep services alive
      ansible.builtin.fail:
        msg: >-
          it has KillUserProcesses=yes, so its services would die when SSH logs out.
          Have its administrator run `loginctl enable-linger {{ machine_user }}`.
