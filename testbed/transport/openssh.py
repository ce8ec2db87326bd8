"""Command lines for the OpenSSH client. The controller and Ansible share one connection to each host."""

import hashlib
import os
import shlex
import shutil
import subprocess
from pathlib import Path

from testbed.errors import Failure
from testbed.transport.host import Access, Owner

_ALWAYS = (
    "BatchMode=yes",
    "StrictHostKeyChecking=accept-new",
    "UpdateHostKeys=no",
    "ConnectTimeout=10",
    "ServerAliveInterval=10",
    "ControlMaster=auto",
    "ControlPersist=2h",
    "LogLevel=ERROR",
    # What a user's ssh_config may set for logins would get in the way of commands.
    "RemoteCommand=none",
    "RequestTTY=no",
    "ClearAllForwardings=yes",
)


def options(owner: Owner, name: str, access: Access) -> list[str]:
    """For ssh, scp and sftp alike. `name` gives hosts that share a machine a connection each."""
    known_hosts = quote(owner.folder / "known_hosts")
    settings = [*access.options, *_ALWAYS, f"ControlPath={control_path(owner, name, access)}"]
    if access.machine_id:
        settings += [f"HostKeyAlias={access.machine_id}", f"UserKnownHostsFile={known_hosts}"]
    else:  # new keys go to the first file only
        settings.append(f"UserKnownHostsFile={known_hosts} ~/.ssh/known_hosts")
    if access.user:
        settings.append(f"User={access.user}")
    if access.port:
        settings.append(f"Port={access.port}")
    if access.key_file:
        settings += [f"IdentityFile={quote(access.key_file)}", "IdentitiesOnly=yes"]
    if jump := access.jump:
        hop = shlex.join(["ssh", *options(owner, "jump", jump)]).replace("%", "%%")
        settings.append(f"ProxyCommand={hop} -W '[%h]:%p' {shlex.quote(jump.destination)}")
    elif access.proxy_command:
        settings.append(f"ProxyCommand={access.proxy_command}")
    config_file = access.config_file or (os.devnull if access.machine_id else None)
    return [*(["-F", config_file] if config_file else []), *(f"-o{setting}" for setting in settings)]


def control_path(owner: Owner, name: str, access: Access) -> Path:
    """The socket of a host's shared connection."""
    return owner.scratch() / f"ssh-{hashlib.sha256(f'{name} {access}'.encode()).hexdigest()[:12]}"


def resolve(access: Access) -> dict[str, str]:
    """The settings that ssh would use, such as `user`, `hostname` and `port`. No machine is contacted."""
    require_client()
    given = {"-F": access.config_file, "-l": access.user, "-p": access.port}
    flags = [word for flag, value in given.items() if value for word in (flag, str(value))]
    done = subprocess.run(["ssh", "-G", *flags, "--", access.destination], capture_output=True)
    if done.returncode:
        raise Failure(f"ssh can't work out how to reach {access.destination}: {cause(done.stderr)}")
    lines = done.stdout.decode(errors="replace").splitlines()
    return {key: value for key, _, value in (line.partition(" ") for line in lines)}


def unpin(known_hosts: Path, access: Access) -> None:
    """Forget a machine's key, so that the next one that it shows is pinned."""
    if known_hosts.exists():
        found = resolve(access)
        name = found["hostname"] if found["port"] == "22" else f"[{found['hostname']}]:{found['port']}"
        remove = ["ssh-keygen", "-f", known_hosts.name, "-R", found.get("hostkeyalias", name)]
        subprocess.run(remove, cwd=known_hosts.parent, capture_output=True)


def cause(errors: bytes) -> str:
    """What ssh said, on one line."""
    lines = (line.strip("@\r\t ") for line in errors.decode(errors="replace").splitlines())
    return " ".join(filter(None, lines))


def require_client() -> None:
    if not shutil.which("ssh"):
        raise Failure("the hosts are reached with ssh, which is missing. Install the package openssh-client.")


def disconnect(owner: Owner) -> None:
    """End the deployment's shared connections."""
    for socket in owner.scratch().glob("ssh-*"):
        subprocess.run(["ssh", "-F", os.devnull, "-S", socket, "-O", "exit", "host"], capture_output=True)


def quote(value: Path | str, tokens: bool = True) -> str:
    """One word of an ssh_config or sshd_config line. `tokens` is for a setting that expands %."""
    word = '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'
    return word.replace("%", "%%") if tokens else word
