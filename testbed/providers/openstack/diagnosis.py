"""Why a VM takes no SSH, as far as the cloud can tell, and what to do about it."""

import re
from contextlib import suppress

from testbed.providers.openstack.api.cloud import Cloud, CloudError
from testbed.transport.host import Host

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
