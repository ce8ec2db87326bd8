"""Which id belongs to a scenario file that has no state: a lost deployment's, or one that none has.

A path alone can't tell, since the folder that was there may have been moved away with its deployment.
"""

import hashlib
import json
import os
import secrets
import socket
import subprocess
from contextlib import suppress
from itertools import count
from pathlib import Path

from testbed.deployment import register
from testbed.hosts.agent import processes

STATE_FILE = "state.json"
_NEW_SALT = secrets.token_hex(16)


def state_folder(scenario_path: Path) -> Path:
    """Where a scenario's deployment keeps its state."""
    return scenario_path.parent / ".testbed" / scenario_path.name


def scratch_folder(deployment_id: str) -> Path:
    """Where a deployment keeps its sockets on the controller."""
    return Path("/tmp", f"testbed-{deployment_id}-{os.getuid()}")


def id_for(scenario_path: Path) -> str:
    """The id of the deployment that surely was made from this file, and otherwise one that is free."""
    for entry in reversed(register.entries()):
        if entry.scenario == scenario_path:
            is_same_folder = entry.folder_mark == folder_mark(scenario_path.parent)
            if _is_from_here(entry.id, scenario_path, otherwise=is_same_folder):
                return entry.id
    by_path = _digest(_machine_name().encode(), bytes(scenario_path))  # as release 0.1.0 chose it
    if not register.is_taken(by_path):
        was_there = 0 < _born(scenario_path.parent) <= _born(scratch_folder(by_path))
        if _is_from_here(by_path, scenario_path, otherwise=was_there):
            return by_path
    # Not drawn anew each time, so that a dry run names what `deploy` will make. The salt is kept with the
    # register, so an id that it once gave is either in the register or destroyed.
    seed = [_salt().encode(), _machine_name().encode(), socket.gethostname().encode(), bytes(scenario_path)]
    ids = (_digest(*seed, b"%d" % number) for number in count())
    return next(candidate for candidate in ids if not register.is_taken(candidate))


def holds(scenario_path: Path, deployment_id: str) -> bool:
    """Whether the state beside this scenario is that deployment's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return json.loads((state_folder(scenario_path) / STATE_FILE).read_bytes())["id"] == deployment_id
    return False


def running_from(deployment_id: str) -> Path | None:
    """The scenario file whose hosts on this machine run under this id, wherever it was moved to."""
    for folder in _working_folders(deployment_id):
        if len(folder.parents) > 3 and holds(
            path := folder.parents[3] / folder.parents[1].name, deployment_id
        ):
            return path
    return None


def folder_mark(folder: Path) -> str:
    """The same for a folder all its life. A new one often gets a deleted one's inode, but not its birth."""
    with suppress(OSError):
        return f"{folder.stat().st_ino} {_born(folder):.6f}"
    return ""


def _is_from_here(deployment_id: str, scenario_path: Path, otherwise: bool) -> bool:
    """Go by its hosts on this machine, where there are any: they follow a folder that is moved."""
    if any(
        folder.parent.name == "hosts" and "/.testbed" in str(folder)
        for folder in _working_folders(deployment_id)
    ):
        return running_from(deployment_id) in (None, scenario_path)
    return otherwise


def _working_folders(deployment_id: str) -> list[Path]:
    folders = []
    if processes.has_proc():
        for pid in processes.tagged(f"testbed-{deployment_id}-"):
            with suppress(OSError):
                folders.append(Path(os.readlink(f"/proc/{pid}/cwd")))
    return folders


def _born(path: Path) -> float:
    """When a file was made, which Python's own stat does not give. 0 where that is not known."""
    with suppress(OSError, ValueError):
        if path.exists():
            ask = [processes.program("stat") or "stat", "--format=%.6W", "--", str(path)]
            return float(subprocess.run(ask, capture_output=True, env={"LC_ALL": "C"}).stdout)
    return 0


def _salt() -> str:
    path = register.folder() / "salt"
    with suppress(OSError):
        if not path.exists():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with path.open("x") as file:
                file.write(_NEW_SALT)
        # With a register that can't be written, nothing would record which ids are taken.
        if os.access(path.parent, os.W_OK):
            return path.read_text() or _NEW_SALT
    return _NEW_SALT


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def _machine_name() -> str:
    with suppress(OSError):
        if name := Path("/etc/machine-id").read_text().strip():
            return name
    return socket.gethostname()
