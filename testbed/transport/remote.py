"""Running commands on a host, in its folder."""

import io
import json
import os
import shlex
import subprocess
import threading
import time
import zipfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeVar

from testbed.errors import Failure
from testbed.hosts import agent
from testbed.hosts.agent import TAG
from testbed.transport import openssh
from testbed.transport.host import Host, Owner

Item = TypeVar("Item")
Result = TypeVar("Result")

_SSH_FAILED = 255
_AT_ONCE = 32
_worker = threading.local()  # in the threads of `each`, with the `_Crew` that they belong to
_HOPELESS = ("HOST IDENTIFICATION HAS CHANGED", "Bad configuration option", "Can't open user config file")


class Unreachable(Failure):
    """SSH itself failed, so the command may never have run."""


class _Crew:
    """The commands that one call of `each` has started, so that Ctrl-C ends them and starts no more."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._dismissed = False

    def join(self) -> None:
        _worker.crew = self

    def add(self, process: "subprocess.Popen[bytes]") -> None:
        self._processes.append(process)
        if self._dismissed:
            raise KeyboardInterrupt

    def dismiss(self) -> None:
        self._dismissed = True
        for process in self._processes:
            process.kill()


class Remote:
    def __init__(self, owner: Owner, host: Host, python: str = "python3") -> None:
        self.host = host
        self._owner = owner
        self._python = python
        self._name = f"{owner.prefix}{host.name}"
        parent = host.parent_folder
        self._folder = shlex.quote(f"{parent if parent.startswith('/') else './' + parent}/{self._name}")

    def run(self, argv: list[str], stdin: bytes = b"", timeout: float = 120) -> bytes:
        return self._finish(self._in_folder(argv), timeout, input=stdin)

    def spawn(self, argv: list[str]) -> "subprocess.Popen[bytes]":
        pipe = subprocess.PIPE
        return self._start(self._in_folder(argv), stdin=pipe, stdout=pipe)

    def put(self, local: Path, relative: str) -> None:
        script = 'mkdir -p -- "$(dirname -- "$1")" && cat > "$1"'
        with local.open("rb") as file:
            self._finish(self._in_folder(["sh", "-c", script, "sh", relative]), None, stdin=file)

    def get(self, relative: str, local: Path) -> None:
        with local.open("wb") as file:
            self._finish(self._in_folder(["cat", "--", relative]), None, stdout=file)

    def call(self, verb: str, **arguments: Any) -> Any:
        """Have the agent do something."""
        return _answer(self.run(self._agent(verb), json.dumps(arguments).encode()))

    def shell(self, command: list[str], ssh_options: list[str]) -> list[str]:
        """The command line for a person's own command, or with none for a login shell."""
        login = f'cd {self._folder}; exec "${{SHELL:-sh}}" -l'
        script = f"cd {self._folder} || exit 1; {' '.join(command)}" if command else login
        return self._command_line(script, ssh_options)

    def wait(self, patience_s: float) -> None:
        """Until the host takes a command. A new machine may open its port long before it knows our key."""
        deadline, pause_s = time.monotonic() + patience_s, 0.05
        while self.host.access:
            try:
                self._finish("true", 60)
                return
            except Unreachable as error:
                if any(sign in str(error) for sign in _HOPELESS):
                    raise
                if time.monotonic() >= deadline:
                    raise Unreachable(f"{error} (tried for {patience_s:g} s)") from None
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 2)

    def install_agent(self) -> None:
        """Make the host's folder, and put the agent in it."""
        python = shlex.quote(self._python)
        # Others may pass through the folder, for Apache's workers, but not list it.
        script = (
            f"{python} -S -c 'import sys; sys.exit(sys.version_info < (3, 10))' || "
            "{ echo 'it needs Python 3.10 or later (package python3)' >&2; exit 1; }; "
            f"{{ [ -d {self._folder} ] || mkdir -m 711 {self._folder}; }} && cd {self._folder} && "
            "cat > agent.part && mv agent.part agent.pyz"
        )
        self._finish(script, 120, input=_agent_archive())

    def wipe(self) -> None:
        """Remove all that is ours from a host that outlives the deployment."""
        if self._finish(f"[ ! -d {self._folder} ] || echo held", 60).endswith(b"held\n"):
            self.install_agent()
            self.call("wipe")

    def _agent(self, verb: str) -> list[str]:
        return [self._python, "-I", "-S", "agent.pyz", verb]

    def _in_folder(self, argv: list[str]) -> str:
        lost = "{ echo 'its folder is gone. Run `testbed deploy`.' >&2; exit 1; }"
        tag = f"{TAG}={self._name}/command"
        return f"cd {self._folder} 2>/dev/null || {lost}; export {tag}; exec {shlex.join(argv)}"

    def _command_line(self, script: str, ssh_options: Iterable[str] = ()) -> list[str]:
        if (access := self.host.access) is None:
            return ["sh", "-c", script]
        options = openssh.options(self._owner, self.host.name, access)
        # The login's own shell may be of another family.
        return ["ssh", *ssh_options, *options, "--", access.destination, shlex.join(["sh", "-c", script])]

    def _start(self, script: str, **streams: Any) -> "subprocess.Popen[bytes]":
        # In a session of its own, or Ctrl-C would break the connections that cleaning up needs.
        return subprocess.Popen(
            self._command_line(script),
            stderr=subprocess.PIPE,
            env={**os.environ, TAG: f"{self._owner.prefix}controller"},
            start_new_session=True,
            **streams,
        )

    def _finish(
        self,
        script: str,
        timeout: float | None,
        input: bytes = b"",
        stdin: IO[bytes] | int = subprocess.PIPE,
        stdout: IO[bytes] | int = subprocess.PIPE,
    ) -> bytes:
        process = self._start(script, stdin=stdin, stdout=stdout)
        try:
            if crew := getattr(_worker, "crew", None):
                crew.add(process)
            output, errors = process.communicate(input or None, timeout)
        except subprocess.TimeoutExpired:
            raise Unreachable(f"{self.host.name} gave no answer for {timeout:g} s") from None
        finally:
            process.kill()
            process.wait()
        if process.returncode:
            raise self._failure(process.returncode, errors.decode(errors="replace"))
        return output or b""

    def _failure(self, status: int, errors: str) -> Failure:
        lines = [line.strip() for line in errors.splitlines() if line.strip("@\r ")]
        if status == _SSH_FAILED and (access := self.host.access):
            cause = " ".join(lines) or "the connection closed"
            return Unreachable(f"{self.host.name} ({access.destination}) can't be reached by SSH: {cause}")
        return Failure(
            f"{self.host.name}: " + ("\n".join(lines[-12:]) or f"a command ended with status {status}")
        )


def each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Do the work for all at once. One Failure tells of all that failed."""
    crew = _Crew()
    pool = ThreadPoolExecutor(_AT_ONCE, initializer=crew.join)
    try:
        futures = [pool.submit(work, item) for item in items]
        failures = [error for future in futures if isinstance(error := future.exception(), Failure)]
    finally:
        crew.dismiss()
        pool.shutdown(cancel_futures=True)
    if len(failures) > 1:
        raise Failure("\n".join(map(str, failures)))
    return [future.result() for future in futures]


def _answer(output: bytes) -> Any:
    return json.loads(output.splitlines()[-1])  # a login script may print before the agent does


@cache
def _agent_archive() -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("__main__.py", "from testbed_agent.main import main\n\nmain()\n")
        for path in Path(agent.__file__).parent.glob("*.py"):
            archive.writestr(f"testbed_agent/{path.name}", path.read_bytes())
    return buffer.getvalue()
