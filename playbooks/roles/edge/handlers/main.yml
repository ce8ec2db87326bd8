---
- name: Stop the outdated edge
  testbed_agent:
    verb: stop
