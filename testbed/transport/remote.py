"""Running commands on a host, in its folder."""

import io
import json
import os
import re
import shlex
import subprocess
import time
import zipfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import IO, Any

from optimizer.inputs.files import writing
from testbed.errors import Failure
from testbed.hosts import agent
from testbed.hosts.agent import TAG, processes
from testbed.transport import openssh
from testbed.transport.connecting import LOGIN_REFUSED, connect, is_turned_away, says
from testbed.transport.host import Host, Owner
from testbed.transport.parallel import Unreachable, each, finish

__all__ = ["Remote", "Unreachable", "each"]

_SSH_FAILED = 255
# What ssh says when waiting can't help, and the cure.
_HOPELESS = {
    "HOST IDENTIFICATION HAS CHANGED": "If you know why it changed, run `testbed deploy --replace {name}`.",
    "UNPROTECTED PRIVATE KEY FILE": "Run `chmod 600` on the key, on a file system that keeps modes.",
    "Bad configuration option": "",
    "Can't open user config file": "",
}
# A new machine may say these for a moment. One that goes on saying them is not about to stop.
_REFUSALS = (*LOGIN_REFUSED, "Could not resolve hostname")
_OLD_MACHINES_REFUSAL_S = 3
_LOCKED_OUT = "After failed logins, sshd may turn this address away for up to 10 minutes."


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
        with writing(local), local.open("wb") as file:
            self._finish(self._in_folder(["cat", "--", relative]), None, stdout=file)

    def call(self, verb: str, **arguments: Any) -> Any:
        """Have the agent do something."""
        return _answer(self.run(self._agent(verb), json.dumps(arguments).encode()))

    def shell(self, command: list[str], ssh_options: list[str]) -> list[str]:
        """The command line for a person's own command, or with none for a login shell."""
        login = f'cd {self._folder}; exec "${{SHELL:-sh}}" -l'
        script = f"cd {self._folder} || exit 1; {' '.join(command)}" if command else login
        return self._command_line(script, ssh_options)

    def wait(self, patience_s: float, key_patience_s: float | None = None) -> None:
        """Until the host takes a command. A new machine may open its port before it knows our key.

        So a login that is refused is tried again too, for `key_patience_s` from the first refusal.
        """
        began, first_refused, refusal, pause_s = time.monotonic(), None, "", 0.05
        while access := self.host.access:
            try:
                # A cloud image's root runs a command of its own, which names the right login.
                if b"ready" not in (said := self._finish("echo ready", 60)).split():
                    raise Failure(f"{self.host.name}: its login runs no commands: {openssh.cause(said)}")
                return
            except Unreachable as error:
                problem, now = str(error), time.monotonic()
            for sign, cure in _HOPELESS.items():
                if sign in problem:
                    raise Unreachable(f"{problem} {cure.format(name=self.host.name)}".strip())
            deadline = began + patience_s
            if says(problem, _REFUSALS):
                refusal = problem
            elif is_turned_away(problem):  # which is no sign that the machine has changed its mind
                problem = f"{(refusal or problem).rstrip('.')}. {_LOCKED_OUT}"
            else:
                refusal = ""
            if refusal:
                first_refused = first_refused or now
                if access.jump and not access.jump.machine_id and "at the jump host" in problem:
                    deadline = min(deadline, first_refused + _OLD_MACHINES_REFUSAL_S)
                elif key_patience_s is not None:
                    deadline = min(deadline, first_refused + key_patience_s)
            else:
                first_refused = None
            if now >= deadline:
                raise Unreachable(f"{problem} (tried for {round(deadline - began, 1):g} s)")
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 2)

    def install_agent(self) -> None:
        """Make the host's folder, and put the agent in it."""
        python = shlex.quote(self._python)
        # Others may pass through the folder, for Apache's workers, but not list it.
        script = (
            f"[ -d /proc/self ] || {{ echo {shlex.quote(f'it {processes.NO_PROC}')} >&2; exit 1; }}; "
            f"{python} -S -c 'import sys; sys.exit(sys.version_info < (3, 10))' || "
            "{ echo 'it needs Python 3.10 or later (package python3)' >&2; exit 1; }; "
            f"{{ [ -d {self._folder} ] || mkdir -m 711 {self._folder}; }} && cd {self._folder} && "
            "cat > agent.part && mv agent.part agent.pyz"
        )
        self._finish(script, 120, input=_agent_archive())

    def wipe(self, keep_folder: bool = False) -> None:
        """Remove all that is ours from a host that outlives the deployment."""
        if self._finish(f"[ ! -d {self._folder} ] || echo held", 60).endswith(b"held\n"):
            self.install_agent()
            self.call("wipe", keep_folder=keep_folder)

    def neighbours(self) -> list[str]:
        """The names of this login's hosts' folders beside this host's, whichever deployment made them."""
        script = (
            f'for each in "$(dirname {self._folder})"/testbed-*; do [ ! -O "$each" ] || echo "$each"; done'
        )
        lines = self._finish(script, 60).decode(errors="replace").splitlines()
        names = (line.rpartition("/")[2] for line in lines)
        return [name for name in names if re.fullmatch(agent.FOLDER_NAME, name)]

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
        if self.host.access and (problem := connect(self._owner, self.host.name, self.host.access)):
            raise self._unreachable(problem)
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
            output, errors = finish(process, input or None, timeout)
        except subprocess.TimeoutExpired:
            raise Unreachable(f"{self.host.name} gave no answer for {timeout:g} s") from None
        if process.returncode == _SSH_FAILED and self.host.access:
            raise self._unreachable(openssh.cause(errors) or "the connection closed")
        if process.returncode:
            said = (errors.strip() or output[-1000:]).decode(errors="replace")
            lines = [line.strip() for line in said.splitlines() if line.strip()]
            cause = "\n".join(lines[-12:]) or f"a command ended with status {process.returncode}"
            raise Failure(f"{self.host.name}: {cause}")
        return output

    def _unreachable(self, cause: str) -> Unreachable:
        assert self.host.access
        return Unreachable(
            f"{self.host.name} ({self.host.access.destination}) can't be reached by SSH: {cause}"
        )


def _answer(output: bytes) -> Any:
    return json.loads(output.splitlines()[-1])  # a login script may print before the agent does


@cache
def _agent_archive() -> bytes:
    """The same bytes for the same code, so that a host can tell whether its agent is new."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("__main__.py"), "from testbed_agent.main import main\n\nmain()\n")
        for path in sorted(Path(agent.__file__).parent.glob("*.py")):
            archive.writestr(zipfile.ZipInfo(f"testbed_agent/{path.name}"), path.read_bytes())
    return buffer.getvalue()
