"""Writes a run folder. A point appears whole or not at all, and nothing that was measured is removed."""

import fcntl
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timezone
from itertools import count, takewhile
from pathlib import Path
from typing import Any, cast

from analysis.runs.folder import read_points, read_stored, read_table
from analysis.runs.identity import digest, recorded_inputs
from analysis.runs.point import FORMAT, Point
from analysis.statistics.requirements import Requirement, judge_point
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json
from testbed.progress import say

SET_ASIDE = "set-aside"
_CLIENTS_FILES = ("*.jtl", "*requests.csv", "*records.csv")


class RunFolder:
    """Inside its `with` block the folder is ours alone. One that stays empty is not left behind."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"--out {path} is a file. Name a folder.")
        if (path / "point.json").exists():
            raise InputError(f"--out {path} is one point's folder. Name the run's, which is above it.")
        self.path = path
        self.written: list[Point] = []  # by `drafting`, in order
        self._lock = ExitStack()

    def __enter__(self) -> "RunFolder":
        self._lock.enter_context(_locked(self.path))
        return self

    def __exit__(self, *ending: object) -> None:
        self._lock.close()

    def points(self) -> list[Point]:
        """Those that are finished."""
        return read_points(self.path) if any(self.path.glob("[!.]*/point.json")) else []

    def write_run(self, run: dict[str, Any]) -> dict[str, Any]:
        """Write what the points share, with a format and a date if it has none. Gives that."""
        run = {"format": FORMAT, "created": datetime.now(timezone.utc).isoformat(timespec="seconds")} | run
        self.path.mkdir(parents=True, exist_ok=True)
        write_json(self.path / "run.json", run)
        return run

    def clear_drafts(self) -> None:
        """Set aside what a command that was killed had measured."""
        for draft in filter(Path.is_dir, self.path.glob(".*.part")):
            self._abandon(draft)

    @contextmanager
    def drafting(self, name: str, replacing: Point | None = None) -> Iterator[Path]:
        """A hidden folder to write a point in, after `write_run`.

        If the block ends well, the point gets its identity, and the folder this name or the next that is
        free. A point that it replaces is set aside, and gives it its name.
        """
        target = Path(replacing["dir"]) if replacing else free_path(self.path / name)
        draft = self.path / f".{target.name}.part"
        if draft.exists():
            self._abandon(draft)
        draft.mkdir()
        try:
            yield draft
            amend_point(draft, experiment_digest=digest(recorded_inputs(read_points(draft)[0])))
            if replacing:
                self._set_aside(target, target.name)
            draft.rename(target)
        finally:
            if draft.exists():
                self._abandon(draft)
        self.written += read_points(target)

    def _abandon(self, draft: Path) -> None:
        if any(file.stat().st_size for pattern in _CLIENTS_FILES for file in draft.glob(pattern)):
            kept = self._set_aside(draft, f"{draft.stem[1:]}-unfinished")
            say(f"What the clients measured of an unfinished point is kept in {kept}.")
        else:
            shutil.rmtree(draft, ignore_errors=True)

    def _set_aside(self, folder: Path, name: str) -> Path:
        (self.path / SET_ASIDE).mkdir(exist_ok=True)
        return folder.rename(free_path(self.path / SET_ASIDE / name))


def amend_point(folder: Path, **fields: Any) -> None:
    """Give these fields to the point.json in that folder."""
    write_json(folder / "point.json", read_stored(folder / "point.json") | fields)


def judge_points(requirements: Sequence[Requirement], points: list[Point]) -> list[Point]:
    """The points with `meets`, also in their point.json. A verdict on other requirements is replaced."""
    if not requirements:
        return points
    judged = []
    for point in points:
        verdict = judge_point(requirements, point, read_table(point, "views")).fields()
        amend_point(Path(point["dir"]), **verdict)
        judged.append(cast(Point, {**point, **verdict}))
    return judged


def numbered_paths(path: Path) -> Iterator[Path]:
    """The path, and then the same with -2, -3 and so on."""
    return (path.with_name(f"{path.name}-{number}") if number > 1 else path for number in count(1))


def free_path(path: Path) -> Path:
    return next(each for each in numbered_paths(path) if not each.exists())


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, and the kernel frees it however its holder ends."""
    made = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        handle = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, handle)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another testbed command is writing to {folder}. Wait for it, or choose another --out."
            ) from None
        except OSError:  # some clusters' file systems have no locks, which is no reason not to measure
            pass
        try:
            yield
        finally:
            with suppress(OSError):
                for path in made:
                    path.rmdir()
