"""A conversation in JSON lines with a program on a host."""

import contextlib
import json
import queue
import signal
import subprocess
import threading
from collections import deque
from types import TracebackType
from typing import Any, Protocol

from testbed.errors import Failure
from testbed.transport.host import ROLES, Host
from testbed.transport.remote import Unreachable

_EXIT_LIMIT_S = 10
_SSH_FAILED = (255, -signal.SIGKILL, -signal.SIGTERM)


class Spawner(Protocol):
    """A `Remote`, or this machine."""

    host: Host

    def spawn(self, argv: list[str]) -> "subprocess.Popen[bytes]": ...


class Channel:
    """The program ends when its input closes, so it can't outlive the controller."""

    def __init__(self, remote: Spawner, argv: list[str]) -> None:
        self.host = remote.host
        self._process = remote.spawn(argv)
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._last_words: deque[bytes] = deque(maxlen=3)
        self._readers = [
            threading.Thread(target=read, daemon=True) for read in (self._read, self._read_errors)
        ]
        for reader in self._readers:
            reader.start()

    def __enter__(self) -> "Channel":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(_EXIT_LIMIT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def send(self, message: Any) -> None:
        assert self._process.stdin
        try:
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()
        except OSError:
            raise self._ended() from None

    def receive(self, timeout_s: float) -> dict[str, Any]:
        try:
            line = self._lines.get(timeout=timeout_s)
        except queue.Empty:
            raise Unreachable(f"{self.host.name} gave no answer for {timeout_s:.0f} s.") from None
        if not line:
            self._lines.put(line)
            raise self._ended()
        message: dict[str, Any] = json.loads(line)
        if "error" in message:
            kind = Unreachable if message.get("lost_contact") else Failure
            raise kind(f"{self.host.name}: {message['error']}")
        return message

    def _ended(self) -> Failure:
        self._readers[1].join(timeout=2)
        cause = b" ".join(self._last_words).decode(errors="replace") or "the connection closed"
        with contextlib.suppress(subprocess.TimeoutExpired):
            if self.host.access and self._process.wait(2) in _SSH_FAILED:
                return Unreachable(f"{self.host.name} was lost by SSH: {cause.rstrip('.')}.")
        cure = " `testbed status` shows each host; `testbed deploy` repairs." * (self.host.role in ROLES)
        return Failure(f"{self.host.name}: {cause}.{cure}")

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            for line in output:
                if line.startswith(b"{"):  # a login script may print too
                    self._lines.put(line)
        self._lines.put(b"")

    def _read_errors(self) -> None:
        assert self._process.stderr
        with self._process.stderr as errors:
            self._last_words.extend(line.strip() for line in errors)
