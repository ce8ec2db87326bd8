"""A sweep's progress, kept with the deployment's state so that `status` can show it from another terminal."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_json, write_json
from testbed.deployment.status import status

_ENTRY, _LOCK = "sweep.json", "sweep.lock"
_EVERY_S = 2


class Journal:
    def __init__(self, state_folder: Path, run_folder: Path, points: int, finished: int) -> None:
        self._folder = state_folder
        self._written_at = 0.0
        self._entry = {
            "format": 1,
            "pid": os.getpid(),
            "folder": str(run_folder.absolute()),
            "points": points,
            "finished": finished,
            "invalid": 0,
            "doing": "starting",
            "error": None,
        }

    @contextmanager
    def kept(self) -> Iterator[None]:
        """The sweep counts as running inside this block, and however its process ends it then does not."""
        with (self._folder / _LOCK).open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self.write()
            try:
                yield
            except BaseException as error:
                self.write(error=str(error) or "It was stopped.")
                raise

    def doing(self, text: str) -> None:
        """Note what is going on. It may be called often."""
        if time.monotonic() - self._written_at >= _EVERY_S:
            self.write(doing=text)

    def write(self, **news: Any) -> None:
        self._entry |= news
        self._written_at = time.monotonic()
        with suppress(OSError, InputError):  # no reason to lose a sweep
            write_json(self._folder / _ENTRY, self._entry)


def status_with_sweep(scenario_path: Path) -> dict[str, Any]:
    """The deployment's status, with the journal of its latest sweep, if there was one, as `sweep`."""
    report = status(scenario_path)
    return report | {"sweep": _last_sweep(Path(report["folder"]))}


def _last_sweep(state_folder: Path) -> dict[str, Any] | None:
    try:
        with (state_folder / _LOCK).open() as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
                running = False
            except BlockingIOError:
                running = True
        return {**read_json(state_folder / _ENTRY, limit_mb=1), "running": running}
    except (OSError, InputError):
        return None


def sweep_text(sweep: dict[str, Any]) -> str:
    """A journal in words."""
    invalid = f" ({sweep['invalid']} not valid)" if sweep["invalid"] else ""
    points = f"{sweep['finished']} of {sweep['points']} points{invalid} in {sweep['folder']}"
    if sweep["running"]:
        return (
            f"A sweep is running, and has finished {points}.\nNow: {sweep['doing']}\n"
            f"To stop it: kill {sweep['pid']}. Finished points are kept, and the same command resumes."
        )
    if sweep["finished"] == sweep["points"]:
        return f"The last sweep finished {points}."
    why = sweep["error"] or "Its process was killed."
    return f"The last sweep ended early, with {points}. {why}\nThe same command resumes it."
