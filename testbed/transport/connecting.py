"""Opening the one connection to a host that all commands then share.

sshd turns connections away when too many are logging in at once (MaxStartups). So a jump host's is opened
first and once, and one that is turned away is tried again, which is safe since no command has been sent.
"""

import os
import random
import socket
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from testbed.hosts.agent import TAG
from testbed.transport import openssh
from testbed.transport.host import Access, Owner
from testbed.transport.parallel import finish

_LOGIN_S = 60
_PAUSES_S = (0.1, 0.2, 0.4, 0.8, 1.6, 2, 2)
_TURNED_AWAY = ("_exchange_identification", "Connection closed by", "Connection reset by", "MaxStartups")
# A jump host that finds nobody at the far end closes the connection too.
_NOBODY_THERE = ("open failed", "forwarding request failed", "Permission denied", "verification failed")


@dataclass
class _Attempts:
    """To open one connection, by the threads that need it."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    last_ended: float = 0
    last_problem: str | None = None


_attempts: dict[Path, _Attempts] = {}


def connect(owner: Owner, name: str, access: Access) -> str | None:
    """Have the shared connection open. Gives why it is not, in ssh's words."""
    path, asked = openssh.control_path(owner, name, access), time.monotonic()
    if _is_open(path):
        return None
    if access.jump and (problem := connect(owner, "jump", access.jump)):
        return f"at the jump host {access.jump.destination}: {problem}"
    attempts = _attempts.setdefault(path, _Attempts())
    with attempts.lock:
        if attempts.last_ended < asked:  # or else the attempt that it waited for answers for it too
            attempts.last_problem = None if _is_open(path) else _open_patiently(owner, name, access)
            attempts.last_ended = time.monotonic()
        return attempts.last_problem


def _is_open(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(str(path))
        except (FileNotFoundError, ConnectionRefusedError):
            return False
        except OSError:  # it is there, but busy
            pass
    return True


def _open_patiently(owner: Owner, name: str, access: Access) -> str | None:
    for pause_s in _PAUSES_S:
        problem = _open(owner, name, access)
        if not (problem and _says(problem, _TURNED_AWAY)) or _says(problem, _NOBODY_THERE):
            return problem
        time.sleep(pause_s * random.uniform(0.5, 1.5))  # so that they do not all come back at once
    return _open(owner, name, access)


def _says(problem: str, signs: tuple[str, ...]) -> bool:
    return any(sign in problem for sign in signs)


def _open(owner: Owner, name: str, access: Access) -> str | None:
    # Not a pipe, which the ssh that stays in the background may keep open.
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            ["ssh", "-N", "-f", *openssh.options(owner, name, access), "--", access.destination],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            env={**os.environ, TAG: f"{owner.prefix}controller"},
            start_new_session=True,
        )
        try:
            finish(process, None, _LOGIN_S)
        except subprocess.TimeoutExpired:
            return f"the login did not end in {_LOGIN_S} s"
        errors.seek(0)
        return (openssh.cause(errors.read()) or "the connection closed") if process.returncode else None
