"""Finding and ending the processes that testbed started, and finding programs."""

import os
import pwd
import shutil
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress

from . import PROXY_FOLDER, SYSTEM_PATH, TAG, Trouble

NO_PROC = "has no /proc, where testbed finds its processes. Mount it, as root: mount -t proc proc /proc"
_PATIENCE_S = 20


def has_proc() -> bool:
    return os.path.isdir("/proc/self")


def program(name: str) -> str | None:
    return shutil.which(name, path=f"{os.environ.get('PATH', SYSTEM_PATH)}:{SYSTEM_PATH}")


def unprivileged_user() -> list[int]:
    """The user and group that servers run as, where the login is root."""
    with suppress(KeyError):
        user = pwd.getpwnam("www-data")
        return [user.pw_uid, user.pw_gid]
    return [65534, 65534]


def output(argv: list[str], stdin: str = "") -> str:
    done = subprocess.run(argv, input=stdin, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise Trouble(f"`{' '.join(argv)}` failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def matching(test: Callable[[int], bool]) -> list[int]:
    """The other processes that pass the test. One that is gone, or not ours to look at, does not."""
    if not has_proc():
        raise Trouble(f"this machine {NO_PROC}")
    found = []
    for pid in (int(name) for name in os.listdir("/proc") if name.isdigit()):
        with suppress(OSError):
            if pid != os.getpid() and test(pid):
                found.append(pid)
    return found


def tagged(prefix: str) -> list[int]:
    wanted = f"\0{TAG}={prefix}".encode()

    def has_tag(pid: int) -> bool:
        with open(f"/proc/{pid}/environ", "rb") as environment:
            return wanted in b"\0" + environment.read()

    return matching(lambda pid: has_tag(pid) or _nginx_tag(pid).startswith(prefix))


def _nginx_tag(pid: int) -> str:
    """nginx writes its title over its environment, so ours is known by the folder that it runs in."""
    folder = os.readlink(f"/proc/{pid}/cwd").removesuffix(" (deleted)")
    if not folder.endswith(f"/{PROXY_FOLDER}"):
        return ""
    is_nginx = os.path.basename(os.readlink(f"/proc/{pid}/exe")).startswith("nginx")
    return "/".join(folder.split("/")[-2:]) if is_nginx else ""


def end(find: Callable[[], list[int]]) -> bool:
    """Kill what `find` gives until it gives nothing, since a process may fork meanwhile. True if any was."""
    deadline = time.monotonic() + _PATIENCE_S
    any_found = False
    while pids := find():
        any_found = True
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        while pids := [pid for pid in pids if _holds_files(pid)]:
            if time.monotonic() > deadline:
                raise Trouble(f"process {pids[0]} is still there {_PATIENCE_S} s after it was killed")
            time.sleep(0.002)
    return any_found


def end_tagged(prefix: str) -> bool:
    return end(lambda: tagged(prefix))


def _holds_files(pid: int) -> bool:
    """Ports stay taken until the last thread is gone, which can be after the first is a zombie."""
    try:
        with open(f"/proc/{pid}/stat", "rb") as stat:
            fields = stat.read().rpartition(b")")[2].split()
    except OSError:
        return False
    state, threads = fields[0], int(fields[17])
    return state not in (b"Z", b"X") or threads > 1
