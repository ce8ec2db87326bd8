"""Runs the command in a fork of a process that has its libraries loaded, which saves a second each time.

None of our own code is loaded before the fork. Run as a script, this is that process.
"""

import gc
import importlib
import json
import os
import runpy
import select
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

_LIBRARIES = (
    *("aiohttp", "jinja2", "matplotlib.backends.backend_agg", "matplotlib.figure", "numba.core.registry"),
    *("pandas", "pydantic.main", "scipy.optimize", "scipy.stats", "typer"),
)
# The other commands load little, or are tested for how they start and leave processes.
_COMMANDS = {"analyze", "calibrate", "compare", "plan", "play", "predict", "report", "run", "simulate"}
_READ_AT_START = ("HOME", "LANG", "LC_", "MPL", "NUMBA", "OMP", "PYTHON", "TMP", "TZ", "XDG_C")
_IN_USE = threading.Lock()


def _start_settings():
    """What a fork takes from the warm process. Tests of guests move to a network namespace of their own."""
    environment = {name: value for name, value in os.environ.items() if name.startswith(_READ_AT_START)}
    return environment, os.readlink("/proc/thread-self/ns/net")


_FIRST_SETTINGS = _start_settings()


def run(argv, cwd, timeout):
    """As `subprocess.run` with its output as text. None if the command needs a fresh process."""
    is_ours = Path(argv[0]).parent == Path(sys.executable).parent and _COMMANDS.intersection(argv[1:2])
    if not (is_ours and _start_settings() == _FIRST_SETTINGS and _IN_USE.acquire(blocking=False)):
        return None
    try:
        with tempfile.TemporaryDirectory() as folder:
            outputs = [Path(folder, name) for name in ("stdout", "stderr")]
            order = [argv, os.path.abspath(cwd or "."), dict(os.environ), list(map(str, outputs))]
            return subprocess.CompletedProcess(argv, _ask(order, timeout), *map(Path.read_text, outputs))
    finally:
        _IN_USE.release()


def _ask(order, timeout):
    server = _server()
    server.stdin.write(json.dumps(order).encode() + b"\n")
    child = int(server.stdout.readline())
    try:
        if not select.select([server.stdout], [], [], timeout)[0]:
            raise subprocess.TimeoutExpired(order[0], timeout)
    except BaseException:
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = int(server.stdout.readline() or 1)
    return status


@cache
def _server():
    """It ends when its input closes, as it does with this process."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-P", __file__], cwd="/", bufsize=0, **pipes)


def _serve():
    for name in _LIBRARIES:
        importlib.import_module(name)
    sys.modules["numba.core.registry"].cpu_target.target_context.refresh()
    gc.freeze()
    while line := sys.stdin.buffer.readline():
        if not (child := os.fork()):
            _become(*json.loads(line))
        print(child, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


def _become(argv, cwd, environment, outputs):
    for number, path in enumerate([os.devnull, *outputs]):
        with open(path, "wb" if number else "rb") as file:
            os.dup2(file.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = argv
    runpy.run_path(argv[0], run_name="__main__")
    sys.exit()


if __name__ == "__main__":
    _serve()
