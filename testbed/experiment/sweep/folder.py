"""A sweep's run folder: which one it is, which points it still wants, and what they are called."""

import glob
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from analysis.runs.folder import read_stored
from analysis.runs.identity import short_digest
from analysis.runs.point import Place, Point, coordinates, value_text
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text
from testbed.deployment.state import State
from testbed.experiment.point.inputs import PlannedPoint, content_of, fingerprints, write_inputs
from testbed.experiment.run_folder import RunFolder, amend_point, numbered_paths
from testbed.experiment.sweep import compatibility
from testbed.experiment.sweep.overloaded import Overloaded, write_overloaded
from testbed.experiment.sweep.request import Sweep
from testbed.progress import warn
from testbed.scenario import limits

_LONGEST_NAME = 200


@contextmanager
def sweep_folder(sweep: Sweep, out: Path | None) -> Iterator["SweepFolder"]:
    """The sweep's folder, which no other command writes to meanwhile."""
    with RunFolder(out or usual_path(sweep)) as folder:
        yield SweepFolder(sweep, folder)


class SweepFolder:
    def __init__(self, sweep: Sweep, folder: RunFolder) -> None:
        """Raises InputError if the folder holds another run."""
        self._sweep, self._folder, self.path = sweep, folder, folder.path
        self.finished = folder.points()
        self._run = _checked_run(self.path, self.finished[0], sweep) if self.finished else {}
        self._by_place = {_key(self._place_of(point)): point for point in self.finished}

    def wanting(self) -> list[Place]:
        """The places that have no point, or only one that a new measurement may improve on."""
        return [place for place in self._sweep.places if not _is_settled(self._by_place.get(_key(place)))]

    def result(self, place: Place) -> Point:
        return self._by_place[_key(place)]

    def begin(self, first: PlannedPoint | None) -> None:
        """Write what the points share, and set aside what a run that was killed had measured.

        `first` is None if nothing is to be played, in which case the folder has points already.
        """
        scenario, request = self._sweep.scenario, self._sweep.request
        if self._run and "files" not in self._run and self._sweep.versions.get("files"):
            warn(
                f"{self.path} is from an earlier release, which kept no digest of each video and size table. "
                "If one has changed since, stop and choose another --out."
            )
        description = {
            "scenario": scenario.path.name,
            "provider": scenario.provider.kind,
            "client": None if request.simulate_only else request.client,
            "speedup": None if request.simulate_only else request.speedup,
            **(_shared_with(first) if first else {}),
            "settings": self._sweep.settings,
            "scenario_text": scenario.text,
        }
        commands = [*self._run.get("command", "").splitlines(), request.command]
        growing: dict[str, Any] = {"command": "\n".join(dict.fromkeys(commands))}
        growing |= {kind: self._run.get(kind, {}) | known for kind, known in self._sweep.versions.items()}
        self._run = self._folder.write_run(description | self._run | growing)
        self._folder.clear_drafts()

    def note_speedup(self, speedup: float) -> None:
        """Each point has its own. The run's is the latest."""
        self._run = self._folder.write_run(self._run | {"speedup": speedup})

    @contextmanager
    def drafting(self, point: PlannedPoint) -> Iterator[Path]:
        """A hidden folder with the point's inputs, which becomes the point's own if the block ends well."""
        self._check_files(point)
        with self._drafting(point) as draft:
            write_inputs(draft, point)
            yield draft

    def add_overloaded(self, point: Overloaded) -> None:
        with self._drafting(point) as draft:
            write_overloaded(draft, point, self._sweep.request.simulate_only)

    @contextmanager
    def _drafting(self, point: PlannedPoint | Overloaded) -> Iterator[Path]:
        with self._folder.drafting(self._name(point.place), self._by_place.get(_key(point.place))) as draft:
            yield draft
            amend_point(draft, storage_ratio=point.system.n / point.system.k)
        self._by_place[_key(point.place)] = self._folder.written[-1]

    def _check_files(self, point: PlannedPoint) -> None:
        """A point that was planned from one version of a file must not be recorded with another."""
        at_start = self._sweep.versions.get("files", {})
        for file in fingerprints(point.scenario).values():
            if not file["sha256"].startswith(at_start.get(file["path"], "")):
                raise InputError(
                    f"{file['path']} has changed since the sweep began. Put it back to resume, "
                    "or run the sweep again with another --out."
                )

    def _name(self, place: Place) -> str:
        """For people only: a point is found by its coordinates."""
        seeds = {each["seed"] for each in (*self._sweep.places, *self.finished)}
        parts = [
            f"lambda-{place['lambda']!r}",
            (place["plan"] or place["policy"])[:60],
            place["routing"][-100:],
            *(f"{key}-{value_text(value).strip('{}[]')}" for key, value in place["vary"].items()),
            *([f"seed-{place['seed']}"] if len(seeds) > 1 and "seed" not in place["vary"] else []),
        ]
        return re.sub(r"[^A-Za-z0-9._-]", "-", "_".join(parts))[:_LONGEST_NAME]

    def _place_of(self, point: Point) -> Place:
        """The first release took one --plan, and did not name it in the point."""
        if not self._run["settings"].get("--plan digest") or point["plan"] or point["warmup"] is not None:
            return point
        named = point.copy()
        (named["plan"],) = self._sweep.versions["plans"]
        return named


def _shared_with(first: PlannedPoint) -> dict[str, Any]:
    return {"views": int(first.schedule.measured.sum()), "seed": first.place["seed"], **content_of(first)}


def usual_path(sweep: Sweep) -> Path:
    """The same request finds its unfinished folder again. Once that is finished, it gets a new one."""
    identity = [
        compatibility.scenario_keys(sweep.scenario.text),
        sweep.settings,
        sweep.versions,
        sweep.places,
    ]
    stem = f"{sweep.scenario.path.stem}-{short_digest(json.dumps(identity).encode())[:6]}"
    paths = numbered_paths(Path("runs", stem))
    return _left_by_first_release(sweep) or next(path for path in paths if _wants_points(path, sweep.places))


def resumed_or_new(first: Path, scenario_name: str, sweep_in: Callable[[Path], Sweep]) -> Path:
    """For a sweep that keeps its scenario in its folder: this path or the next of its name that is unused.

    One in which this very sweep was stopped comes before that, unless it is deployed, and so may be in use.
    """

    def can_resume(folder: Path) -> bool:
        with suppress(InputError):
            text = read_text(folder / scenario_name, limits.SCENARIO_MB)
            if not State.load(folder / scenario_name).record.provider:
                sweep = sweep_in(folder)
                return text == sweep.scenario.text and bool(SweepFolder(sweep, RunFolder(folder)).wanting())
        return False

    return next(path for path in numbered_paths(first) if not path.exists() or can_resume(path))


def _wants_points(folder: Path, places: list[Place]) -> bool:
    """Whether some of these places have no settled point there."""
    return bool(set(map(_key, places)) - set(map(_key, filter(_is_settled, RunFolder(folder).points()))))


def _left_by_first_release(sweep: Sweep) -> Path | None:
    """An unfinished folder of this very sweep, which had another name then."""
    for path in sorted(Path("runs").glob(f"{glob.escape(sweep.scenario.path.stem)}-*")):
        with suppress(InputError):
            stem = compatibility.first_releases_stem(read_stored(path / "run.json"), sweep)
            if stem and path.name.startswith(stem) and (points := RunFolder(path).points()):
                _checked_run(path, points[0], sweep)
                if sum(map(_is_settled, points)) < len(sweep.places):
                    return path
    return None


def _checked_run(folder: Path, point: Point, sweep: Sweep) -> dict[str, Any]:
    path = folder / "run.json"
    run = read_stored(path) if path.exists() else {}
    if run.get("kind") == "load-test":
        raise InputError(f"{folder} holds a load test. Choose another --out.")
    try:
        text = run.get("scenario_text") or read_text(Path(point["dir"], "scenario.toml"), limits.SCENARIO_MB)
        difference = compatibility.difference(run, text, sweep)
    except (KeyError, ValueError):
        raise InputError(f"{path} is not as `testbed run` wrote it. Choose another --out.") from None
    if difference:
        raise InputError(
            f"{folder} holds a run {difference}. Their points can't share a folder: "
            "choose another --out. `testbed report` takes several folders."
        )
    return run


def _is_settled(point: Point | None) -> bool:
    return point is not None and (point["valid"] or point["simulate_only"] or point["overloaded"])


def _key(place: Place) -> str:
    return json.dumps(coordinates(place) | place["vary"], sort_keys=True)
