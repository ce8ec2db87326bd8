"""What a machine needs before it can be a host. Nothing here changes it: the role `machine` does."""

import ipaddress
import os
import pwd
import re
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import processes

_CLOUD_INIT = Path("/run/cloud-init")


def survey(missing: list[str], wanted: list[str]) -> dict[str, Any]:
    """`wanted` are the host's packages, and `missing` those whose program was not found."""
    unfinished = [name for name in _unfinished(wanted) if name not in missing]
    kills = logout_kills()
    is_root = bool(missing or unfinished or kills) and _may_be_root()
    may_install = is_root and processes.program("apt-get") is not None
    boot, root = Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.stat("/")
    return {
        "system": f"{boot}/{root.st_dev}/{root.st_ino}",
        "user": _user(),
        "missing_packages": missing + unfinished if may_install else missing,
        "may_install": may_install,
        "may_be_root": is_root,
        # cloud-init writes its result last, whether it went well or not.
        "booting": (_CLOUD_INIT / "status.json").exists() and not (_CLOUD_INIT / "result.json").exists(),
        "logout_kills": kills,
        "lingers": os.path.exists(f"/var/lib/systemd/linger/{_user()}"),
        "private_addresses": _private_addresses(),
    }


def logout_kills() -> bool:
    """Whether systemd ends this login's processes when it logs out, as with KillUserProcesses=yes."""
    loginctl = processes.program("loginctl")
    if not (loginctl and os.path.isdir("/run/systemd/system")):
        return False
    # With no session named, it shows the settings of logind itself.
    shown = subprocess.run([loginctl, "show-session"], capture_output=True, text=True).stdout
    settings = {key: value.split() for key, _, value in (line.partition("=") for line in shown.splitlines())}
    if _user() in (settings.get("KillExcludeUsers") or ["root"]):
        return False
    if only := settings.get("KillOnlyUsers"):
        return _user() in only
    return settings.get("KillUserProcesses") == ["yes"]


def _user() -> str:
    with suppress(KeyError):
        return pwd.getpwuid(os.geteuid()).pw_name
    return str(os.geteuid())


def _unfinished(packages: list[str]) -> list[str]:
    """Those whose install was cut short. Their programs may be there, and still not run."""
    query = processes.program("dpkg-query")
    if not (query and packages):
        return []
    ask = [query, "--show", "--showformat=${Package} ${db:Status-Status}\n", *packages]
    rows = map(str.split, subprocess.run(ask, capture_output=True, text=True).stdout.splitlines())
    return [name for name, status in rows if status not in ("installed", "not-installed", "config-files")]


def _may_be_root() -> bool:
    if os.geteuid() == 0:
        return True
    sudo = processes.program("sudo")
    return sudo is not None and subprocess.run([sudo, "-n", "true"], capture_output=True).returncode == 0


def _private_addresses() -> list[str]:
    with suppress(OSError):
        own = re.findall(r"([\d.]+)\n\s+/32 host LOCAL", Path("/proc/net/fib_trie").read_text())
        addresses = map(ipaddress.IPv4Address, dict.fromkeys(own))
        return [str(each) for each in addresses if each.is_private and not each.is_loopback]
    return []
