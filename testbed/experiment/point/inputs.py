"""All that decides a point before it is played, kept in its folder so that it can be played again."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from analysis.runs.folder import read_run
from analysis.runs.identity import SEGMENT_SIZES, short_digest
from analysis.runs.point import FORMAT, Place, Point, ScheduleKind, point_label
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size, write_json, write_text, writing
from optimizer.model.plan import Plan, view_shares
from optimizer.model.planfile import save_plan
from optimizer.model.system import System
from optimizer.schedule import LIMIT_MB, Schedule
from optimizer.simulation.long_run import Fault
from testbed.content.filler import size_scale
from testbed.deployment.enforcing import rule_files
from testbed.scenario import Scenario
from testbed.scenario.schema import Table
from testbed.scenario.tables import Document


@dataclass(frozen=True)
class Arrivals:
    """A schedule, and how it came to be."""

    schedule: Schedule
    kind: ScheduleKind
    candidates: int | None = None


@dataclass(frozen=True)
class PlannedPoint:
    place: Place
    scenario: Scenario  # with the point's own `vary`
    system: System  # at the point's rate, with the links as the scenario declares them
    plan: Plan
    arrivals: Arrivals
    faults: list[Fault]
    precision: float | None = None  # the relative half-width that was asked for

    @property
    def routing(self) -> str:
        return self.place["routing"]

    @property
    def schedule(self) -> Schedule:
        return self.arrivals.schedule

    @property
    def title(self) -> str:
        return point_label(self.place, with_seed=self.place["seed"] != self.scenario.seed)

    @property
    def is_poisson(self) -> bool:
        return self.arrivals.kind != "trace"

    @property
    def is_steady(self) -> bool:
        """Whether there is a steady state for the model to describe."""
        starts_cold = self.system.proxy is not None and not self.system.proxy.starts_warm
        return self.is_poisson and not (self.faults or any(self.system.rate_traces) or starts_cold)


KEPT_FILES = "inputs"  # in the run folder
_OF_THE_MACHINE = ("provider", "clients")
_MOST_KEPT_BYTES = 50_000_000
_SCHEDULE_COLUMNS: dict[Any, Any] = {"video": int, "edge": int, "seed": int, "measured": bool}


class Fingerprint(TypedDict):
    """Enough to know a file, or a folder of files, on another machine."""

    path: str  # from the scenario's folder
    bytes: int
    sha256: str


def write_inputs(folder: Path, point: PlannedPoint) -> None:
    """Write them in the point's folder. Small files that the scenario names go beside that folder."""
    write_text(folder / "scenario.toml", point.scenario.text)
    save_plan(point.plan, folder / "plan.json")
    point.schedule.to_csv(folder / "schedule.csv")
    for name, source in (file for rule in rules_of(point) for file in rule_files(rule).items()):
        (folder / "rule" / name).parent.mkdir(parents=True, exist_ok=True)
        write_text(folder / "rule" / name, source)
    files = fingerprints(point.scenario)
    own = {"format": FORMAT, **content_of(point), "audience": audience(point.system), "files": files}
    write_json(folder / "content.json", own | {"media": _media_digests(point)})
    for key, path in named_files(point.scenario).items():
        if not key.endswith(".source") and files[key]["bytes"] <= _MOST_KEPT_BYTES:
            with writing(folder.parent / KEPT_FILES):
                _keep(path, folder.parent / KEPT_FILES / files[key]["sha256"][:12] / path.name)


def rules_of(point: PlannedPoint) -> list[str]:
    """The point's routing, and its viewers' bitrate rules."""
    return [point.routing, *(group.rule for group in point.system.viewers)]


def content_of(point: PlannedPoint) -> dict[str, Any]:
    """What a reader needs to know of the videos and their playback."""
    return {
        "size_scale": size_scale(point.scenario, point.system),
        "startup_s": point.system.startup_s,
        "segment_s": point.system.segment_s,
        "bitrates_mbps": point.system.bitrates_mbps.tolist(),
        "videos": [video.name for video in point.scenario.each_video],
    }


def segment_sizes_digest(system: System) -> str:
    return short_digest(b"".join(media.chunk_mbit.tobytes() for media in system.media if media))


def _media_digests(point: PlannedPoint) -> dict[str, str]:
    """An HLS tree's fingerprint is that of its master playlist, which says nothing of its segments."""
    digests = {SEGMENT_SIZES: segment_sizes_digest(point.system)}
    if any(
        video.source and video.source.suffix.lower() == ".m3u8" for video in point.scenario.catalog.videos
    ):
        durations = b"".join(media.durations_s.tobytes() for media in point.system.media if media)
        digests["digest of the videos' segment durations"] = short_digest(durations)
    return digests


def audience(system: System) -> str:
    """The same for two systems if, at one rate, they can play the same schedule."""
    return short_digest(json.dumps([view_shares(system).round(9).tolist(), system.edges]).encode())


def audience_of(point: Point) -> str | None:
    return read_run(Path(point["dir"])).get("audience")


def read_arrivals(point: Point) -> Arrivals:
    """The very views that a finished point played, warm-up included."""
    path = Path(point["dir"], "schedule.csv")
    check_size(path, LIMIT_MB)
    try:
        # Python's own `float` gives back each time to the last bit.
        exact = {"start_s": float}
        table = pd.read_csv(
            path, usecols=[*exact, *_SCHEDULE_COLUMNS], dtype=_SCHEDULE_COLUMNS, converters=exact
        )
        if not (table["measured"].any() and table["start_s"].is_monotonic_increasing):
            raise ValueError("its views are missing or out of order")
        if not table.astype(float).ge(0).all(axis=None) or table["start_s"].max() == float("inf"):
            raise ValueError("a number is out of range")
    except ValueError as error:
        raise InputError(f"{path} is no longer as `testbed run` wrote it ({error}). Put it back.") from None
    schedule = Schedule(**{name: table[name].to_numpy(copy=True) for name in table.columns})
    return Arrivals(schedule, point["schedule"], point["schedule_candidates"])


def named_files(scenario: Document) -> dict[str, Path]:
    """The data files and folders that a scenario names, by their dotted keys."""
    tables = {name: getattr(scenario, name) for name in Document.model_fields if name not in _OF_THE_MACHINE}
    return {key: value for key, value in dotted(tables) if isinstance(value, Path)}


def dotted(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every value in nested tables, with its key as `--vary` takes it."""
    if isinstance(value, Table):
        value = {name: getattr(value, name) for name in type(value).model_fields}
    if isinstance(value, list) and value and isinstance(value[0], dict | Table):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from dotted(inner, f"{key}.{name}" if key else name)
    else:
        yield key, value


def fingerprints(scenario: Scenario) -> dict[str, Fingerprint]:
    return {key: fingerprint(path, scenario.path.parent) for key, path in named_files(scenario).items()}


def fingerprint(path: Path, home: Path) -> Fingerprint:
    """A file's digest is its SHA-256. A folder's is that of its files' digests."""
    files = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    marks = [file.stat() for file in files]
    digests = [_sha256(file, mark.st_size, mark.st_mtime_ns) for file, mark in zip(files, marks, strict=True)]
    return {
        "path": os.path.relpath(path, home),
        "bytes": sum(mark.st_size for mark in marks),
        "sha256": hashlib.sha256("".join(digests).encode()).hexdigest() if path.is_dir() else digests[0],
    }


@cache
def _sha256(path: Path, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _keep(path: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        shutil.copytree(path, copy, dirs_exist_ok=True, copy_function=shutil.copyfile)
    elif not (copy.exists() and copy.samefile(path)):
        shutil.copyfile(path, copy)
