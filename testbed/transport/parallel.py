"""Working on many hosts at once, in a way that Ctrl-C can end."""

import subprocess
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from testbed.errors import Failure

Item = TypeVar("Item")
Result = TypeVar("Result")

_AT_ONCE = 32
_worker = threading.local()  # in the threads of `each`, with the `_Workers` that they belong to


class Unreachable(Failure):
    """SSH itself failed, so the command may never have run."""


class _Workers:
    """The commands that one call of `each` has started, so that Ctrl-C ends them and starts no more."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._dismissed = False

    def join(self) -> None:
        _worker.workers = self

    def add(self, process: "subprocess.Popen[bytes]") -> None:
        self._processes.append(process)
        if self._dismissed:
            raise KeyboardInterrupt

    def dismiss(self) -> None:
        self._dismissed = True
        for process in self._processes:
            process.kill()


def each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Do the work for all at once. One Failure tells of all that failed, and is Unreachable if any was."""
    workers = _Workers()
    pool = ThreadPoolExecutor(_AT_ONCE, initializer=workers.join)
    try:
        futures = [pool.submit(work, item) for item in items]
        failures = [error for future in futures if isinstance(error := future.exception(), Failure)]
    finally:
        workers.dismiss()
        pool.shutdown(cancel_futures=True)
    if len(failures) > 1:
        kind = Unreachable if any(isinstance(error, Unreachable) for error in failures) else Failure
        raise kind("\n".join(map(str, failures)))
    return [future.result() for future in futures]


def finish(
    process: "subprocess.Popen[bytes]", stdin: bytes | None, timeout_s: float | None
) -> tuple[bytes, bytes]:
    """Wait for a command, and give its output and its errors. It is killed if the wait ends early."""
    try:
        if workers := getattr(_worker, "workers", None):
            workers.add(process)
        output, errors = process.communicate(stdin, timeout_s)
    finally:
        process.kill()
        process.wait()
    return output or b"", errors or b""
