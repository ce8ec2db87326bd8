"""What `run` was asked for, checked as far as it can be without the scenario."""

import math
import operator
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from analysis.runs.point import Place, Point
from analysis.statistics.requirements import Requirement, parse_requirements
from optimizer.inputs.errors import InputError, suggestion
from testbed.experiment.point.clients import CLIENTS
from testbed.experiment.point.inputs import PlannedPoint
from testbed.experiment.sweep.overloaded import Overloaded
from testbed.experiment.sweep.vary import Axes, check_axes, parse_axes
from testbed.progress import say, warn
from testbed.scenario import Scenario

USUAL_VIEWS = 400
MOST_VIEWS = 1_000_000
MOST_SPEEDUP = 10_000
_SCHEDULES = ("random", "balanced")


@dataclass(frozen=True)
class Request:
    """An empty list, or None, leaves the choice to the scenario or the default."""

    rates: list[float] = field(default_factory=list)
    policies: list[str] = field(default_factory=list)
    plans: list[Path] = field(default_factory=list)
    routings: list[str] = field(default_factory=list)
    seeds: list[int] = field(default_factory=list)
    vary: Axes = field(default_factory=dict)
    max_stall_s: float | None = None
    bitrate_mbps: float | None = None
    schedule: str | None = None
    arrivals: Path | None = None
    faults: list[str] = field(default_factory=list)
    views: int | None = None
    precision: float | None = None
    warmup: int | None = None
    speedup: float | None = 1.0  # None: the highest that stays valid
    client: str = "jmeter"
    client_was_given: bool = False
    simulate_only: bool = False
    require: list[Requirement] = field(default_factory=list)
    command: str = ""  # how it was asked for, to be kept with the results

    def __post_init__(self) -> None:
        self._check_ranges()
        check_axes(self.vary)
        for first, second, why in self._clashes():
            if first and second:
                raise InputError(f"{why} Drop one.")

    def _check_ranges(self) -> None:
        for rate in self.rates:
            require(0 < rate < math.inf, "--lambda", rate, "requests per second for one video, above 0")
        for seed in self.seeds:
            require(0 <= seed < 2**63, "--seed", seed, "a whole number, 0 or more")
        if self.views is not None:
            require(1 <= self.views <= MOST_VIEWS, "--views", self.views, f"from 1 to {MOST_VIEWS:,}")
        require(0 <= (self.warmup or 0) <= MOST_VIEWS, "--warmup", self.warmup, f"from 0 to {MOST_VIEWS:,}")
        if self.precision is not None:
            require(0 < self.precision < 1, "--precision", f"{self.precision:g}", "a share such as 10%")
        check_speedup(1 if self.speedup is None else self.speedup)
        for flag, name, known in (("client", self.client, CLIENTS), ("schedule", self.schedule, _SCHEDULES)):
            if name is not None and name not in known:
                raise InputError(f"--{flag} is {name!r}. {suggestion(name, known)}")

    def _clashes(self) -> list[tuple[object, object, str]]:
        """Pairs of which one would have no effect."""
        trace = "--arrivals gives the views, and all of them are measured, so {} has no part."
        varied = "{} would undo --vary {}."
        rate_key, has_bitrate = "catalog.videos.rate_per_s", self.bitrate_mbps is not None
        return [
            (self.views, self.precision, "--precision chooses the number of views, so --views has no part."),
            (self.arrivals, self.views, trace.format("--views")),
            (self.arrivals, self.warmup, trace.format("--warmup")),
            (self.arrivals, self.precision, trace.format("--precision")),
            (self.arrivals, self.schedule, trace.format("--schedule")),
            (self.arrivals, "experiment.schedule" in self.vary, trace.format("--vary experiment.schedule")),
            (self.arrivals, len(set(self.rates)) > 1, "--arrivals has one pace, and --lambda gives several."),
            (self.faults, self.precision, "--precision is of the long run, and with --fault there is none."),
            (
                self.plans and not self.policies,
                self.max_stall_s is not None,
                "--plan gives a finished plan, so --max-stall has no part.",
            ),
            (
                self.plans and not self.policies,
                has_bitrate,
                "--plan gives a finished plan, so --bitrate has no part.",
            ),
            (has_bitrate, self.max_stall_s is not None, "--bitrate and --max-stall both set the trade-off."),
            (has_bitrate, "objective.theta" in self.vary, varied.format("--bitrate", "objective.theta")),
            (self.seeds, "seed" in self.vary, varied.format("--seed", "seed")),
            (self.rates, rate_key in self.vary, varied.format("--lambda", rate_key)),
            (
                self.schedule,
                "experiment.schedule" in self.vary,
                varied.format("--schedule", "experiment.schedule"),
            ),
            (
                self.max_stall_s,
                "objective.theta" in self.vary,
                varied.format("--max-stall", "objective.theta"),
            ),
        ]


def make_request(command: str, flags: Mapping[str, Any]) -> Request:
    """From flags as the command line or a Python caller gives them: texts or values, one or a list."""
    fields: dict[str, Any] = {}
    for name, value in flags.items():
        own = _ALIASES.get(name, name)
        if own not in _READERS:
            raise InputError(f"run has no option {name!r}. {suggestion(name, _READERS)}")
        if own in fields:
            raise InputError(f"run was given {own} twice, once as {name}. Drop one.")
        if value is not None:
            fields[own] = _READERS[own](value)
    request = Request(**fields, client_was_given="client" in fields, command=command)
    if request.simulate_only and (idle := [name for name in ("speedup", "client") if name in fields]):
        warn(f"--simulate-only plays nothing, so --{' and --'.join(idle)} will have no effect.")
    return request


def for_players(request: Request) -> Request:
    """The request as it must be if some viewers adapt, or have a buffer or link of their own."""
    if request.client == "builtin" or request.simulate_only:
        return request
    reason = "JMeter can't adapt, or keep to a viewer's buffer and link, as [[viewers]] asks"
    if request.client_was_given:
        raise InputError(f"--client is {request.client}, and {reason}. Drop --client, or give builtin.")
    say(f"{reason}, so the built-in client plays the views.")
    return replace(request, client="builtin")


def check_speedup(speedup: float) -> None:
    require(0.1 <= speedup <= MOST_SPEEDUP, "--speedup", speedup, f"a number from 0.1 to {MOST_SPEEDUP:,}")


def require(holds: bool, flag: str, value: object, wanted: str) -> None:
    if not holds:
        raise InputError(f"{flag} is {value}. Give {wanted}.")


def _listed(given: Any) -> list[Any]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return [item.item() if hasattr(item, "dtype") else item for item in (given if is_many else [given])]


def _items(given: Any) -> list[str]:
    return [part.strip() for item in _listed(given) for part in str(item).split(",")]


def _number(flag: str, given: Any) -> float:
    try:
        return float(given)
    except (TypeError, ValueError):
        raise InputError(f"{flag} has {given!r}, which is not a number. Write it like 0.1 or 20.") from None


def _whole(flag: str, given: Any) -> int:
    try:
        return int(given) if isinstance(given, str) else operator.index(given)
    except (TypeError, ValueError):
        raise InputError(f"{flag} has {given!r}, which is not a whole number. Write it like 3.") from None


def _share(given: Any) -> float:
    text = str(given).strip()
    return _number("--precision", text.removesuffix("%")) / (100 if text.endswith("%") else 1)


def _axes(given: Any) -> Axes:
    if not isinstance(given, Mapping):
        return parse_axes(_listed(given))
    return {
        str(key): [os.fspath(value) if isinstance(value, os.PathLike) else value for value in _listed(values)]
        for key, values in given.items()
    }


_READERS: dict[str, Callable[[Any], Any]] = {
    "rates": lambda given: [_number("--lambda", item) for item in _items(given)],
    "policies": _items,
    "plans": lambda given: [Path(item) for item in _listed(given)],
    "routings": _items,
    "seeds": lambda given: [_whole("--seed", item) for item in _items(given)],
    "vary": _axes,
    "max_stall_s": lambda given: _number("--max-stall", given),
    "bitrate_mbps": lambda given: _number("--bitrate", given),
    "require": lambda given: parse_requirements(map(str, _listed(given))),
    "schedule": str,
    "arrivals": Path,
    "faults": _items,
    "views": lambda given: _whole("--views", given),
    "precision": _share,
    "warmup": lambda given: _whole("--warmup", given),
    "speedup": lambda given: None if given == "auto" else _number("--speedup", given),
    "client": str,
    "simulate_only": bool,
}
# A flag's own name is as good as the keyword.
_ALIASES = {
    "lambda": "rates",
    "rate": "rates",
    "policy": "policies",
    "plan": "plans",
    "routing": "routings",
    "seed": "seeds",
    "fault": "faults",
    "max_stall": "max_stall_s",
    "bitrate": "bitrate_mbps",
}


@dataclass(frozen=True)
class Sweep:
    scenario: Scenario  # as the file has it, with nothing varied
    request: Request
    places: list[Place]  # in the order of play
    settings: dict[str, Any]  # what must be the same for two points to share a folder
    # The digests of the user's "rules", "plans" and "files", by name. A folder has one version of each.
    versions: dict[str, dict[str, str]]
    # Makes the plans and schedules of these places, given the points that the folder already has.
    prepare: Callable[[list[Place], list[Point]], list[PlannedPoint | Overloaded]]
