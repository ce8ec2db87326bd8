---
- name: Stop the outdated Apache
  testbed_agent:
    verb: stop
