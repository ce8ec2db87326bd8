"""`run --detach`: the command goes on in a process of its own, with no terminal."""

import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

import typer

from testbed.progress import no_heartbeat

LOG = "run.log"


def detach(on_detached: Callable[[Path, int], None]) -> Callable[[Path], None]:
    """Fork. Call it before any thread starts. Only the new process returns, with a function to call.

    Until it calls that with its run folder it has the terminal, so a refusal is seen and gives the usual exit
    status. The first process then calls `on_detached` with the folder and the new one's id, and ends.
    """
    reading, writing = os.pipe()
    with no_heartbeat():
        if child := os.fork():
            os.close(writing)
            raise typer.Exit(_await(child, reading, on_detached))
    os.close(reading)
    os.setsid()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    def leave_terminal(folder: Path) -> None:
        sys.stdout.flush()
        with open(os.devnull) as nothing, (folder / LOG).open("a") as log:
            for descriptor, file in enumerate((nothing, log, log)):
                os.dup2(file.fileno(), descriptor)
        with open(writing, "wb") as pipe:
            pipe.write(bytes(folder))

    return leave_terminal


def _await(child: int, reading: int, on_detached: Callable[[Path, int], None]) -> int:
    try:
        with open(reading, "rb") as pipe:
            folder = pipe.read()
    except KeyboardInterrupt:
        folder = b""
        os.kill(child, signal.SIGTERM)
    if folder:
        on_detached(Path(os.fsdecode(folder)), child)
        return 0
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return status if status >= 0 else 128 - status
