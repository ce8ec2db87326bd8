"""A run folder. A point appears whole or not at all, and nothing that was measured is removed."""

import glob
import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from itertools import count
from pathlib import Path
from typing import Any

from analysis.runs.folder import read_points, read_stored
from analysis.runs.point import FORMAT, Place, Point, coordinates, value_text
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text, write_json
from testbed.experiment.point.inputs import PlannedPoint, content_of, short_digest, write_inputs
from testbed.experiment.sweep import compatibility
from testbed.experiment.sweep.request import Sweep
from testbed.progress import say, warn
from testbed.scenario import limits

SET_ASIDE = "set-aside"
_LONGEST_NAME = 200


class RunFolder:
    def __init__(self, sweep: Sweep, out: Path | None) -> None:
        self._sweep = sweep
        self.path = out or self._left_by_first_release() or self._usual_path()
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"--out {self.path} is a file. Name a folder.")
        self.finished = _points_in(self.path)
        self._run = self._checked_run(self.path, self.finished[0]) if self.finished else {}
        self._by_place = {_key(self._place_of(point)): point for point in self.finished}

    def wanting(self) -> list[Place]:
        """The places that have no point, or only one that a new measurement may improve on."""
        return [place for place in self._sweep.places if not _is_settled(self._by_place.get(_key(place)))]

    def result(self, place: Place) -> Point:
        return self._by_place[_key(place)]

    def begin(self, first: PlannedPoint) -> None:
        """Write what the points share, and set aside what a run that was killed had measured."""
        self.path.mkdir(parents=True, exist_ok=True)
        scenario, request = self._sweep.scenario, self._sweep.request
        if self._run and "files" not in self._run and self._sweep.versions.get("files"):
            warn(
                f"{self.path} is from an earlier release, which kept no digest of each video and size table. "
                "If one has changed since, stop and choose another --out."
            )
        description = {
            "format": FORMAT,
            "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "scenario": scenario.path.name,
            "provider": scenario.provider.kind,
            "client": None if request.simulate_only else request.client,
            "speedup": None if request.simulate_only else request.speedup,
            "views": int(first.schedule.measured.sum()),
            "seed": first.place["seed"],
            **content_of(first),
            "settings": self._sweep.settings,
            "scenario_text": scenario.text,
        }
        commands = [*self._run.get("command", "").splitlines(), request.command]
        growing: dict[str, Any] = {"command": "\n".join(dict.fromkeys(commands))}
        growing |= {kind: self._run.get(kind, {}) | known for kind, known in self._sweep.versions.items()}
        self._write_run(description | self._run | growing)
        for draft in self.path.glob(".lambda-*.part"):
            self._abandon(draft)

    def note_speedup(self, speedup: float) -> None:
        """Each point has its own. The run's is the latest."""
        self._write_run(self._run | {"speedup": speedup})

    @contextmanager
    def drafting(self, point: PlannedPoint) -> Iterator[Path]:
        """A hidden folder with the point's inputs, which becomes the point's own if the block ends well."""
        earlier = self._by_place.get(_key(point.place))
        target = Path(earlier["dir"]) if earlier else _free(self.path / self._name(point.place))
        draft = self.path / f".{target.name}.part"
        draft.mkdir()
        try:
            write_inputs(draft, point)
            yield draft
            if earlier:
                self._set_aside(target, target.name)
            draft.rename(target)
        finally:
            if draft.exists():
                self._abandon(draft)
        (self._by_place[_key(point.place)],) = read_points(target)

    def _abandon(self, draft: Path) -> None:
        if any(results.stat().st_size for results in draft.glob("*.jtl")):
            kept = self._set_aside(draft, f"{draft.stem[1:]}-unfinished")
            say(f"What the clients measured of an unfinished point is kept in {kept}.")
        else:
            shutil.rmtree(draft, ignore_errors=True)

    def _set_aside(self, folder: Path, name: str) -> Path:
        (self.path / SET_ASIDE).mkdir(exist_ok=True)
        return folder.rename(_free(self.path / SET_ASIDE / name))

    def _write_run(self, run: dict[str, Any]) -> None:
        write_json(self.path / "run.json", run)
        self._run = run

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

    def _usual_path(self) -> Path:
        """The same request finds its unfinished folder again. Once that is finished, it gets a new one."""
        sweep = self._sweep
        identity = [
            compatibility.scenario_keys(sweep.scenario.text),
            sweep.settings,
            sweep.versions,
            sweep.places,
        ]
        stem = f"{sweep.scenario.path.stem}-{short_digest(json.dumps(identity).encode())[:6]}"
        wanted = set(map(_key, sweep.places))
        paths = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in count(1))
        return next(path for path in paths if wanted - set(map(_key, filter(_is_settled, _points_in(path)))))

    def _left_by_first_release(self) -> Path | None:
        """An unfinished folder of this very sweep, which had another name then."""
        for path in sorted(Path("runs").glob(f"{glob.escape(self._sweep.scenario.path.stem)}-*")):
            with suppress(InputError):
                stem = compatibility.first_releases_stem(read_stored(path / "run.json"), self._sweep)
                if stem and path.name.startswith(stem) and (points := _points_in(path)):
                    self._checked_run(path, points[0])
                    if sum(map(_is_settled, points)) < len(self._sweep.places):
                        return path
        return None

    def _checked_run(self, folder: Path, point: Point) -> dict[str, Any]:
        path = folder / "run.json"
        run = read_stored(path) if path.exists() else {}
        try:
            text = run.get("scenario_text") or read_text(
                Path(point["dir"], "scenario.toml"), limits.SCENARIO_MB
            )
            difference = compatibility.difference(run, text, self._sweep)
        except (KeyError, ValueError):
            raise InputError(f"{path} is not as `testbed run` wrote it. Choose another --out.") from None
        if difference:
            raise InputError(
                f"{folder} holds a run {difference}. Their points can't share a folder: "
                "choose another --out. `testbed report` takes several folders."
            )
        return run


def _points_in(folder: Path) -> list[Point]:
    if (folder / "point.json").exists():
        raise InputError(f"--out {folder} is one point's folder. Name the run's, which is above it.")
    return read_points(folder) if any(folder.glob("[!.]*/point.json")) else []


def _is_settled(point: Point | None) -> bool:
    return point is not None and (point["valid"] or point["simulate_only"])


def _key(place: Place) -> str:
    return json.dumps(coordinates(place) | place["vary"], sort_keys=True)


def _free(path: Path) -> Path:
    paths = (path.with_name(f"{path.name}-{number}") if number > 1 else path for number in count(1))
    return next(path for path in paths if not path.exists())
