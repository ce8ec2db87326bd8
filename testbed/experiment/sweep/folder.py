"""A run folder: its points are written whole or not at all, and never twice."""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timezone
from itertools import count
from pathlib import Path
from typing import Any

from analysis.runs.folder import read_points
from analysis.runs.point import FORMAT, Point
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_json, write_json
from testbed.deployment import Deployment
from testbed.deployment.enforcing import rule_files
from testbed.experiment.sweep.request import Combination, Grid


class RunFolder:
    def __init__(self, deployment: Deployment, grid: Grid, out: Path | None) -> None:
        self._deployment, self._grid = deployment, grid
        self._settings = _settings(deployment, grid)
        self._rules = {
            routing: _digest(json.dumps(files, sort_keys=True).encode())
            for _, _, routing in grid.combinations
            if (files := rule_files(routing))
        }
        self.path = out or self._usual_path()
        self._earlier = self._check()

    def unfinished(self) -> list[Combination]:
        return [each for each in self._grid.combinations if not (self.path / _point_name(each)).exists()]

    def results(self) -> list[Point]:
        return [read_points(self.path / _point_name(each))[0] for each in self._grid.combinations]

    def begin(self, speedup: float) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        commands = [*self._earlier.get("command", "").splitlines(), self._grid.request.command]
        scenario, system, request = self._deployment.scenario, self._grid.system, self._grid.request
        manifest = json.loads(self._deployment.content.manifest_path.read_text(encoding="utf-8"))
        description = {
            "format": FORMAT,
            "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "scenario": scenario.path.name,
            "provider": scenario.provider.kind,
            "client": request.client,
            "speedup": speedup,
            "size_scale": self._deployment.content.size_scale,
            "views": self._grid.views,
            "seed": self._grid.seed,
            "startup_s": system.startup_s,
            "segment_s": system.segment_s,
            "bitrates_mbps": system.bitrates_mbps.tolist(),
            "videos": [video["name"] for video in manifest["videos"]],
            "settings": self._settings,
        }
        growing = {
            "command": "\n".join(dict.fromkeys(commands)),
            "rules": self._earlier.get("rules", {}) | self._rules,
        }
        write_json(self.path / "run.json", description | self._earlier | growing)

    @contextmanager
    def drafting(self, combination: Combination) -> Iterator[Path]:
        """A hidden folder that becomes the point's if the block ends well."""
        draft = self.path / f".{_point_name(combination)}.part"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        try:
            yield draft
            draft.rename(self.path / _point_name(combination))
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _usual_path(self) -> Path:
        """The same request finds its unfinished folder again. Once that is finished, it gets a new one."""
        key = _digest(json.dumps([self._settings, self._rules, self._grid.combinations]).encode())[:6]
        names = [_point_name(each) for each in self._grid.combinations]
        stem = f"{self._deployment.scenario.path.stem}-{key}"
        paths = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in count(1))
        return next(path for path in paths if not all((path / name).exists() for name in names))

    def _check(self) -> dict[str, Any]:
        """Gives the folder's run.json, or nothing if no point was finished under it."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"--out {self.path} is a file. Name a folder.")
        if not (self.path / "run.json").exists():
            return {}
        stored = read_json(self.path / "run.json", limit_mb=50)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT or "settings" not in stored:
            raise InputError(
                f"{self.path / 'run.json'} is not from this version of `run`. Choose another --out."
            )
        if not any(self.path.glob("lambda-*")):
            return {}
        for routing, digest in self._rules.items():
            if stored.get("rules", {}).get(routing, digest) != digest:
                raise InputError(
                    f"{self.path} holds a run with another version of {routing}. Choose another --out."
                )
        for name, value in self._settings.items():
            if (earlier := stored["settings"].get(name)) != value:
                raise InputError(
                    f"{self.path} holds a run whose {name} was {earlier}, and this one's is {value}. "
                    "Their points can't be compared: choose another --out."
                )
        return stored


def _settings(deployment: Deployment, grid: Grid) -> dict[str, Any]:
    """All that must be the same for two points to share a folder."""
    request = grid.request
    # Without paths, so that a project can move, and without defaults, which a later release may add to.
    left_out: dict[str, Any] = dict.fromkeys(("provider", "experiment", "path", "text"), True)
    left_out |= {"clients": {"jmeter"}, "catalog": {"videos": {"__all__": {"source", "sizes"}}}}
    scenario = deployment.scenario.model_dump_json(exclude=left_out, exclude_defaults=True)
    return {
        "scenario digest": _digest((scenario + deployment.content.digest).encode()),
        "provider": deployment.scenario.provider.kind,
        "--plan digest": _digest(request.plan.read_bytes()) if request.plan else None,
        "--arrivals digest": _digest(request.arrivals.read_bytes()) if request.arrivals else None,
        "--max-stall": request.max_stall_s,
        "--fault": request.faults,
        "--views": request.views,
        "--warmup": request.warmup,
        "--seed": grid.seed,
        "--speedup": request.speedup or "auto",
        "--client": request.client,
    }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _point_name(combination: Combination) -> str:
    rate, policy, routing = combination
    return re.sub(r"[^A-Za-z0-9._-]", "-", f"lambda-{rate!r}_{policy[:60]}_{routing[-100:]}")
