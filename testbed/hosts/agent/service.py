"""The host's own service, Apache or the edge. It needs no init system."""

import os
import resource
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

from . import TAG, Trouble, bundles, notes, processes

_LOG = Path("service.log")
_START_S = 90
_ANSWER_S = 5
# Out of the login's session, for a machine that kills what is in a session when it ends.
IN_OWN_SCOPE = ("systemd-run", "--user", "--scope", "--quiet", "--collect", "--")


def serve(
    argv: list[str], address: str, port: int, reads: list[str], own_scope: bool, dry: bool = False
) -> dict[str, Any]:
    """Keep this service running. Restart it if its command is new, or a file or bundle that it reads.

    A handler is not enough for that: one that was due is forgotten when a playbook is cut short.
    """
    wanted: dict[str, Any] = {
        "argv": [*IN_OWN_SCOPE, *argv] if own_scope else argv,
        "address": address,
        "port": port,
        "read": {name: bundles.fingerprint(name) for name in reads},
    }
    if notes.read("service") == wanted and trouble() is None:
        return {"changed": False}
    if not dry:
        stop()
        notes.write("service", wanted)
        start()
    return {"changed": True, "summary": f"start {' '.join(wanted['argv'])}"}


def start() -> dict[str, bool]:
    service = notes.read("service")
    if service is None:
        raise Trouble("it has no service. Run `testbed deploy`.")
    if trouble() is None:
        return {"changed": False}
    stop()
    if health(service, "service") is None:  # that server's answer would pass for ours
        raise Trouble(f"its service did not start: address already in use: port {service['port']}")
    Path("httpd.pid").unlink(missing_ok=True)  # Apache would take a killed one's unreaped pid for a live one
    _LOG.write_bytes(b"")
    try:
        await_health(launch(service["argv"], _tag(), _LOG), service, "service", _LOG)
    except Trouble:
        stop()
        raise
    return {"changed": True}


def stop(dry: bool = False) -> dict[str, bool]:
    return {"changed": is_running() if dry else processes.end_tagged(_tag())}


def is_running() -> bool:
    return bool(processes.tagged(_tag()))


def trouble() -> str | None:
    """Why the service is not healthy. None if it is, or if the host has none."""
    service = notes.read("service")
    if service is None:
        return None
    return health(service, "service") if is_running() else "its service is not running"


def _tag() -> str:
    return f"{notes.owner()}/service"


def launch(argv: list[str], tag: str, log_path: Path, **options: Any) -> "subprocess.Popen[bytes]":
    """Start a server that outlives this call. `options` are for Popen."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    options["env"] = {**options.get("env", os.environ), TAG: tag}
    with log_path.open("ab") as log:
        return subprocess.Popen(
            argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True, **options
        )


def await_health(process: "subprocess.Popen[bytes]", server: dict[str, Any], what: str, log: Path) -> None:
    began = time.monotonic()
    while (problem := health(server, what)) or process.poll() is not None:
        answered = problem is not None and problem.startswith(f"its {what} answers")
        if answered or process.poll() is not None or time.monotonic() > began + _START_S:
            last_words = "\n".join(log.read_text(errors="replace").splitlines()[-8:])
            raise Trouble(f"its {what} did not start: {last_words or problem}\n(log: {log.absolute()})")
        # On a slow machine, eager asking would take the CPU that the server needs to start.
        time.sleep(0.01 + (time.monotonic() - began) / 50)


def health(server: dict[str, Any], what: str, path: str = "/health") -> str | None:
    try:
        with socket.create_connection((server["address"], server["port"]), _ANSWER_S) as connection:
            connection.sendall(f"GET {path} HTTP/1.0\r\n\r\n".encode())
            status = connection.recv(200).partition(b"\r\n")[0].decode(errors="replace")
    except OSError as error:
        return f"port {server['port']} does not answer ({error.strerror or error})"
    return None if status.split()[1:2] == ["200"] else f"its {what} answers {status!r}"
