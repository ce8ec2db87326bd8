"""Opening the one connection to a host that all commands then share.

sshd turns connections away when too many are logging in at once (MaxStartups). So a jump host's is opened
first and once, and one that is turned away is tried again, which is safe since no command has been sent.

From OpenSSH 9.8, each failed login also earns our address 5 s of penalty, which runs down in real time. Above
15 s, sshd turns away all that come from there, the user too (PerSourcePenalties). So a login is tried by one
host before the others that share it, and one that was refused rests for longer than it cost.
"""

import os
import random
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from testbed.hosts.agent import TAG
from testbed.transport import openssh
from testbed.transport.host import Access, Owner
from testbed.transport.parallel import finish

_LOGIN_S = 60
_PAUSES_S = (0.1, 0.2, 0.4, 0.8, 1.6, 2, 2)
_FIRST_REST_S, _REST_S = 1, 6
LOGIN_REFUSED = ("Permission denied", "Too many authentication failures")
_TURNED_AWAY = ("_exchange_identification", "Connection closed by", "Connection reset by", "MaxStartups")
# A jump host that finds nobody at the far end closes the connection too.
_NOBODY_THERE = ("open failed", "forwarding request failed", "verification failed", *LOGIN_REFUSED)


@dataclass
class _Attempts:
    """To log in, by the threads that need it."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    last_ended: float = 0
    last_problem: str | None = None
    refusals: int = 0  # since the last success
    rests_until: float = 0

    def join(self, asked: float, attempt: Callable[[], str | None]) -> str | None:
        """An attempt that ended while the caller waited answers for it too, as does a fresh refusal."""
        with self.lock:
            if self.last_ended < asked and self.rests_until <= time.monotonic():
                self.last_problem, self.last_ended = attempt(), time.monotonic()
                if self.last_problem is None:
                    self.refusals = 0
                elif says(self.last_problem, LOGIN_REFUSED):
                    self.rests_until = self.last_ended + (_REST_S if self.refusals else _FIRST_REST_S)
                    self.refusals += 1
            return self.last_problem


_of_login: dict[tuple[Path, Access], _Attempts] = {}
_of_connection: dict[Path, _Attempts] = {}


def connect(owner: Owner, name: str, access: Access) -> str | None:
    """Have the shared connection open. Gives why it is not, in ssh's words."""
    path, asked = openssh.control_path(owner, name, access), time.monotonic()
    if _is_open(path):
        return None
    if access.jump and (problem := connect(owner, "jump", access.jump)):
        return f"at the jump host {access.jump.destination}: {problem}"

    def attempt() -> str | None:
        return None if _is_open(path) else _open_patiently(owner, name, access)

    login = _of_login.setdefault((path.parent, access), _Attempts())
    return login.join(asked, attempt) or _of_connection.setdefault(path, _Attempts()).join(asked, attempt)


def is_turned_away(problem: str) -> bool:
    """Whether sshd is there, and closed the connection before any login."""
    return says(problem, _TURNED_AWAY) and not says(problem, _NOBODY_THERE)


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
        if not (problem and is_turned_away(problem)):
            return problem
        time.sleep(pause_s * random.uniform(0.5, 1.5))  # so that they do not all come back at once
    return _open(owner, name, access)


def says(problem: str, signs: tuple[str, ...]) -> bool:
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
