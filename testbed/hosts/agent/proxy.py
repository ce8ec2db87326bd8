"""The caching proxy on an edge's host: stock nginx or Varnish, run in the folder `proxy`, never as root."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import PROXY_FOLDER, SYSTEM_PATH, Trouble, bundles, notes, processes, service

PROGRAMS = {"nginx": "nginx", "varnish": "varnishd"}  # by kind, which is also the name of the package
CONFIG, REQUESTS = "proxy.conf", f"{PROXY_FOLDER}/requests.log"
_LOG = Path("proxy.log")
_LOG_WAIT_S = 5
# It reaches the folder whatever its path holds, and even if the proxy's user may not enter one above it.
_HERE = "/proc/self/cwd"
_VARNISH_PARAMETERS = {
    # Exact LRU: every hit moves its object, and one object may take the place of any number.
    "lru_interval": 0,
    "nuke_limit": 1_000_000,
    # Timers count real seconds, so none may end a wait that the experiment is there to measure.
    **dict.fromkeys(("first_byte_timeout", "timeout_idle", "send_timeout", "idle_send_timeout"), 3600),
    "thread_queue_limit": 100_000,
    "listen_depth": 4096,
    "auto_restart": "off",  # it would come back empty, and nobody would know
    "syslog_cli_traffic": "off",
    "vsl_space": "16M",
}
# The same columns as in nginx.conf.j2.
_VARNISH_LOG = (
    "%{VSL:Timestamp:Resp[1]}x %{VSL:Timestamp:Resp[2]}x %s %{Varnish:handling}x %b %U %{CMCD-Session}i"
)


def serve_proxy(
    kind: str, size_bytes: int, address: str, port: int, reads: list[str], own_scope: bool, dry: bool = False
) -> dict[str, Any]:
    """Keep the proxy running, as `service.serve` does the host's own service."""
    wanted = {
        "kind": kind,
        "size_bytes": size_bytes,
        "address": address,
        "port": port,
        "own_scope": own_scope,
        "read": {name: bundles.fingerprint(name) for name in reads},
    }
    if notes.read("proxy") == wanted and trouble() is None:
        return {"changed": False}
    if not dry:
        notes.write("proxy", wanted)
        restart_proxy()
    return {"changed": True, "summary": f"start {kind} with an empty cache"}


def restart_proxy() -> list[int]:
    """Start it anew, with nothing in its cache or its log. Gives its processes."""
    if (proxy := notes.read("proxy")) is None:
        raise Trouble("it has no proxy. Run `testbed deploy`.")
    _clear()
    _make_folder(PROXY_FOLDER)
    scope = service.IN_OWN_SCOPE if proxy["own_scope"] else ()
    _LOG.write_bytes(b"")
    try:
        for argv in _commands(proxy):
            process = service.launch([*scope, *argv], _tag(), _LOG, **_unprivileged(PROXY_FOLDER))
            service.await_health(process, proxy, "proxy", _LOG)
        if proxy["kind"] == "varnish" and not _await_log(proxy):
            raise Trouble(f"varnishncsa logs nothing (log: {_LOG.absolute()})")
    except Trouble:
        stop_proxy()
        raise
    return processes.tagged(_tag())


def stop_proxy(dry: bool = False) -> dict[str, bool]:
    return {"changed": is_running() if dry else processes.end_tagged(_tag())}


def remove_proxy() -> None:
    _clear()
    for name in (CONFIG, _LOG, "notes/proxy.json"):
        Path(name).unlink(missing_ok=True)


def report_proxy() -> dict[str, Any]:
    """How it is at the end of a point. Its log then has every request that it has answered."""
    if (problem := trouble()) is None:
        _await_log(notes.read("proxy"))
    return {
        "trouble": problem,
        "processes": processes.tagged(_tag()),
        "has_log": os.path.exists(REQUESTS),
        "disk_bytes": _disk_bytes(),
    }


def is_running() -> bool:
    return bool(processes.tagged(_tag()))


def trouble() -> str | None:
    """Why the proxy is not healthy. None if it is, or if the host has none."""
    if (proxy := notes.read("proxy")) is None:
        return None
    return service.health(proxy, "proxy") if is_running() else "its proxy is not running"


def vet_proxy(kind: str, config: str | None, parent: str | None = ".") -> dict[str, Any]:
    """The bytes that a cache could take here, and the proxy's complaint about a configuration, if any.

    Nothing that runs is touched. With no `parent` the check is made in the machine's temporary folder.
    """
    if kind == "varnish":
        room_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    else:
        room_bytes = shutil.disk_usage(parent or ".").free + _disk_bytes()
    complaint = None
    if config is not None and processes.program(PROGRAMS[kind]):
        complaint = _complaint(kind, config, parent)
    return {"room_bytes": room_bytes, "complaint": complaint}


def _complaint(kind: str, config: str, parent: str | None) -> str | None:
    with tempfile.TemporaryDirectory(dir=parent) as top:
        os.chmod(top, 0o711)
        Path(top, CONFIG).write_text(config, encoding="utf-8")
        os.chmod(Path(top, CONFIG), 0o644)
        _make_folder(folder := f"{top}/{PROXY_FOLDER}")
        done = subprocess.run(
            [*_reading_config(kind), "-t" if kind == "nginx" else "-C"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            **_unprivileged(folder),
        )
    said = done.stderr.decode(errors="replace").replace(f"{_HERE}/../", "")
    return " ".join(said.split())[:600] or f"status {done.returncode}" if done.returncode else None


def _reading_config(kind: str) -> list[str]:
    program, config = _found(PROGRAMS[kind]), f"{_HERE}/../{CONFIG}"
    if kind == "nginx":
        return [program, "-p", _HERE, "-c", config, "-e", "stderr", "-g", "daemon off; pid nginx.pid;"]
    return [program, "-j", "none", "-n", _HERE, "-f", config]


def _commands(proxy: dict[str, Any]) -> list[list[str]]:
    command = _reading_config(proxy["kind"])
    if proxy["kind"] == "nginx":
        return [command]
    # With `-T none` it has no management port.
    command += ["-F", "-T", "none", "-a", f"{proxy['address']}:{proxy['port']}"]
    command += ["-s", f"malloc,{proxy['size_bytes']}"]
    command += [f"-p{name}={value}" for name, value in _VARNISH_PARAMETERS.items()]
    return [command, [_found("varnishncsa"), "-n", _HERE, "-F", _VARNISH_LOG, "-w", Path(REQUESTS).name]]


def _found(name: str) -> str:
    if (path := processes.program(name)) is None:
        raise Trouble(f"it has no {name}. Install the package {'nginx' if name == 'nginx' else 'varnish'}.")
    return path


def _make_folder(path: str) -> None:
    os.mkdir(path, 0o700)
    if os.geteuid() == 0:
        os.chown(path, *processes.unprivileged_user())


def _unprivileged(folder: str) -> dict[str, Any]:
    """Arguments of Popen. The proxy, and the compiler that Varnish runs, write only in that folder."""
    options: dict[str, Any] = {"cwd": folder, "env": {**os.environ, "TMPDIR": ".", "PATH": SYSTEM_PATH}}
    if os.geteuid() == 0:
        options["user"], options["group"] = processes.unprivileged_user()
        options["extra_groups"] = []
    return options


def _await_log(proxy: dict[str, Any]) -> bool:
    """Make requests until one is logged: varnishncsa is slow to attach, and writes a moment later."""
    mark, deadline = f"/health/{time.monotonic_ns()}", time.monotonic() + _LOG_WAIT_S
    while time.monotonic() < deadline:
        service.health(proxy, "proxy", mark)
        time.sleep(0.02)
        with suppress(FileNotFoundError), open(REQUESTS, "rb") as log:
            log.seek(max(0, os.fstat(log.fileno()).st_size - 65_536))
            if mark.encode() in log.read():
                return True
    return False


def _disk_bytes() -> int:
    """Of nginx's cache."""
    total = 0
    for path in Path(PROXY_FOLDER, "cache").glob("*/*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_blocks * 512
    return total


def _clear() -> None:
    stop_proxy()
    with suppress(FileNotFoundError):
        shutil.rmtree(PROXY_FOLDER)


def _tag() -> str:
    return f"{notes.owner()}/{PROXY_FOLDER}"
