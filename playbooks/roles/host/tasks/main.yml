---
- name: Copy the files that it lacks, as one archive
  testbed_bundles:
    listings: "{{ testbed_bundles }}"
  when: testbed_bundles | length > 0
