---
- name: Stop the outdated proxy
  testbed_agent:
    verb: stop_proxy
