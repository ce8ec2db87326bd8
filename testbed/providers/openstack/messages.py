"""What the user is told of a cloud: what a deploy would do, why a VM takes no SSH, and what is still up."""

import re
import shlex
from contextlib import suppress
from pathlib import Path

from testbed.providers.base import age_s, age_text
from testbed.providers.openstack.api.cloud import Cloud, CloudError
from testbed.providers.openstack.api.kinds import Kind, Part
from testbed.providers.openstack.blueprint import Blueprint, Changes
from testbed.providers.openstack.ownership import CloudRecord
from testbed.providers.openstack.quota import needs
from testbed.transport.host import Host


def actions(blueprint: Blueprint, changes: Changes) -> list[str]:
    choices = blueprint.choices
    needed = ", ".join(f"{name} {amount}" for name, amount in needs(blueprint, changes).items())
    lent = [] if choices.lent_ip is None else [choices.lent_ip.floating_ip_address]
    source = "" if blueprint.settings.ssh_user else " (going by the image; provider.ssh_user sets another)"
    return [
        *(f"delete {owned.part}" for owned in changes.remove),
        *(f"make {part}{_details(blueprint, part)}" for part in changes.make),
        *(f"keep {part}" for part in changes.keep),
        *(f"use floating ip {address} (on {blueprint.jump_host}; `destroy` leaves it)" for address in lent),
        f"tag: {blueprint.tag}",
        f"more quota needed: {needed or 'none'}; login: {choices.ssh_user}{source}",
    ]


def _details(blueprint: Blueprint, part: Part) -> str:
    settings, choices = blueprint.settings, blueprint.choices
    match part.kind:
        case Kind.SECURITY_GROUP:
            return f" (SSH from {', '.join(settings.ssh_from)})"
        case Kind.SUBNET:
            return f" ({settings.subnet_range})"
        case Kind.ROUTER:
            return f" (to {choices.external_network.name})"
        case Kind.FLOATING_IP:
            return f" (from {choices.external_network.name}, on {blueprint.jump_host})"
        case Kind.SERVER:
            volume = f", {choices.volume_gb} GB volume" if blueprint.boots_from_volume(part.name) else ""
            return f" (flavor {blueprint.flavor(part.name).name}, image {choices.image.name}{volume})"
    return ""


_LINES_READ, _LINES_SHOWN, _LINE_LENGTH = 500, 10, 200
# Nova takes the escape character out of a colour code, and leaves the rest.
_TERMINAL_CODES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\[[0-9][0-9;]*m|[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# cloud-init heads its table of the keys that it installed with these words.
_KEY_HOLDER = re.compile(r"Authorized keys from \S+ for user ([\w.-]+)")


def diagnose(cloud: Cloud, host: Host) -> str:
    """The VM's state, the end of its console log, and the cure."""
    assert host.access and host.access.machine_id
    server_id, login = host.access.machine_id, host.access.user
    server = cloud.fetch(f"server {host.name}", lambda: cloud.compute.get_server(server_id))
    if server is None:
        return f"The cloud no longer has the VM of {host.name}. `testbed deploy` makes it again."
    state = f"The cloud shows {host.name} as {server.status}."
    if server.status in ("SHUTOFF", "ERROR"):
        return f"{state} `testbed deploy` {'starts' if server.status == 'SHUTOFF' else 'replaces'} it."
    if lines := _console(cloud, server_id):
        state += "\n    ".join([" Its console log ends:", *lines[-_LINES_SHOWN:]])
    holders = _KEY_HOLDER.findall("\n".join(lines))
    if holders and login not in holders:
        return (
            f'{state}\nThe key went to {holders[0]}, not to {login}. Set provider.ssh_user = "{holders[0]}".'
        )
    return f"{state}\n{replacing(host)}"


def replacing(host: Host) -> str:
    return f"If it is frozen, or its keys have changed, `testbed deploy --replace {host.name}` makes it anew."


def _console(cloud: Cloud, server_id: str) -> list[str]:
    """Nothing where the cloud keeps no log, as is usual for bare metal."""
    text = ""
    with suppress(CloudError):
        read = cloud.compute.get_server_console_output
        text = cloud.call("read the console log", lambda: read(server_id, _LINES_READ))["output"] or ""
    lines = (line.strip()[:_LINE_LENGTH] for line in _TERMINAL_CODES.sub("", text).split("\n"))
    return [line for line in lines if line]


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
