"""What `status` says of a cloud deployment, from its record alone: its age, its size, and how to list it."""

import shlex
from pathlib import Path

from testbed.providers.openstack.api.kinds import Kind
from testbed.providers.openstack.holdings import CloudRecord
from testbed.providers.sighting import age_s, age_text


def age_and_size(record: CloudRecord, key_file: Path) -> str | None:
    if not record.begun:
        return None
    count = len(record.get("parts", {}).get(Kind.SERVER.value, {}))
    held = f"{count} VM{'' if count == 1 else 's'}"
    if (size := record.get("size")) and size["vms"] == count:
        held += f" with {size['vcpus']} vCPU{'' if size['vcpus'] == 1 else 's'}"
        held += f" and {size['ram_mb'] / 1024:.4g} GB of memory"
    # Release 0.1.0 recorded no time, but made its key first.
    created = record.get("created") or (key_file.stat().st_mtime if key_file.exists() else None)
    age = f" is {age_text(age_s(created))} old, and" if created else ""
    return f"The deployment {record.tag}{age} holds {held} until you run `testbed destroy`."


def listing_commands(record: CloudRecord) -> list[str]:
    tag, command = record.tag, shlex.join(["openstack", *record.cloud_options])
    filters = {Kind.KEY_PAIR: f"| grep {tag}-key-", Kind.SERVER_GROUP: f"| grep {tag}:"}
    for kind in map(Kind, record.untagged):
        filters[kind] = f"--long | grep {tag}:" if kind is Kind.FLOATING_IP else f"| grep {tag}-"
    return [
        f"OpenStack tag: {tag}. To list its resources:",
        *(f"  {command} {kind.value} list {filters.get(kind, f'--tags {tag}')}" for kind in reversed(Kind)),
    ]
