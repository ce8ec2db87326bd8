"""A case is the points that differ only in their seed. They are pooled, and shown and compared as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from analysis.comparing.measures import MEASURES, STALL, Measure
from analysis.comparing.places import place_points
from analysis.comparing.wording import place_words
from analysis.runs.folder import read_table
from analysis.runs.point import Coordinates, Interval, Point
from analysis.statistics.comparison import Sample, pooled, sample
from analysis.statistics.experience import experience_table
from analysis.statistics.steady_state import departs
from analysis.statistics.summary import summarise
from optimizer.routing.rules import follows_plan

_ALWAYS_NAMED = ("lambda", "policy")


@dataclass(frozen=True, eq=False)
class Case:
    """One place on every axis but the seed."""

    place: Coordinates
    label: str
    points: list[Point]
    left_out: list[Point]  # those that are not valid, if others are
    group: str | None = None  # if set, only this viewer group's views count

    @cached_property
    def tables(self) -> list[pd.DataFrame]:
        """Each point's views."""
        tables = [read_table(point, "views") for point in self.points]
        return (
            tables if self.group is None else [own[own["group"].astype(str) == self.group] for own in tables]
        )

    @cached_property
    def views(self) -> pd.DataFrame:
        """The views of all its seeds. Each seed's start times follow the last's, to keep their order."""
        ends = np.cumsum([0, *(own["start_s"].max() + 1 if len(own) else 0 for own in self.tables)])
        shifted = [
            own.assign(start_s=own["start_s"] + end) for own, end in zip(self.tables, ends, strict=False)
        ]
        return pd.concat(shifted, ignore_index=True)

    @cached_property
    def groups(self) -> dict[str, "Case"]:
        """The case of each viewer group alone, if there are several."""
        names = [group["name"] for group in self.points[0]["groups"] or []]
        return {name: replace(self, group=name) for name in names if len(names) > 1 and self.group is None}

    @cached_property
    def experience(self) -> dict[str, dict[str, Any]]:
        """By column of views.csv: `measured`, `replay` and `ci95`. It is empty if no viewer was a player."""
        return experience_table(self.views) if self.points[0]["experience"] else {}

    @property
    def measures(self) -> list[Measure]:
        """Those that its points have."""
        return [each for each in MEASURES if not each.of_players or self.points[0]["experience"]]

    @cached_property
    def summary(self) -> Point:
        """A record like a point's, with the pooled figures."""
        return self.points[0] if len(self.points) == 1 else _pool(self)

    @property
    def stall_s(self) -> float | None:
        """The mean of its own views: measured, or simulated where nothing was measured."""
        if self.group is not None:
            return self.experience[STALL.column]["replay" if self.summary["simulate_only"] else "measured"]
        return self.summary["replay_s" if self.summary["simulate_only"] else "measured_s"]

    @property
    def bitrate_mbps(self) -> float | None:
        """Likewise."""
        return self.summary["mean_bitrate_mbps"] or self.summary["replay_bitrate_mbps"]

    @property
    def is_withdrawn(self) -> bool:
        """See `is_withdrawn`."""
        return is_withdrawn(self.summary)

    def samples(self, measure: Measure) -> list[Sample]:
        """What the statistics take, one for each seed."""
        found = [sample(*own, measure.name) for own in zip(self.points, self.tables, strict=True)]
        # The long simulation is of all the viewers together.
        return found if self.group is None else [replace(each, long_run=None) for each in found]


def read_cases(folders: Sequence[Path], axis: str | None = None) -> list[Case]:
    """The cases of these folders, by λ and then in the folders' order. Seeds stay apart on their own axis."""
    groups: dict[frozenset[Any], tuple[Coordinates, list[Point]]] = {}
    for point, place in place_points(folders, axis):
        shared = {key: value for key, value in place.items() if key != "seed" or axis == "seed"}
        groups.setdefault(frozenset(shared.items()), (shared, []))[1].append(point)
    differing = _differing([place for place, _ in groups.values()])
    cases = []
    for place, points in groups.values():
        routing = [] if follows_plan(place["routing"]) else ["routing"]
        others = [key for key in differing if key != "routing" and place[key] != ""]
        label = place_words(place, dict.fromkeys([*_ALWAYS_NAMED, *routing, *others]))
        kept = [point for point in points if point["valid"]] or points
        cases.append(Case(place, label, kept, [point for point in points if point not in kept]))
    return sorted(cases, key=lambda case: case.place["lambda"])


def varying(cases: Sequence[Case]) -> list[str]:
    """The axes on which the cases have more than one value."""
    return _differing([case.place for case in cases])


def is_withdrawn(point: Point) -> bool:
    """The long-run claim leans on the simulator, so it falls where the simulator misses the measurement."""
    measured_s, replay_s = point["measured_s"], point.get("replay_s")
    if not point["valid"] or measured_s is None or replay_s is None:
        return False
    if point.get("steady_batches_s"):  # `run` has judged it, allowing for the rates that the links achieved
        return point["departs_from_replay"]
    return point.get("departs_from_replay") or departs(measured_s, replay_s)


def long_run(point: Point) -> tuple[float, Interval] | None:
    """What the point claims of the long-run mean stall, with its 95% interval. None if it claims nothing."""
    if not point["valid"] or point.get("faults") or point.get("schedule") == "trace" or is_withdrawn(point):
        return None
    if point.get("simulate_only"):
        value, interval = point["simulated_s"], point["simulated_ci95_s"]
    elif interval := point.get("steady_ci95_s"):
        value = point.get("steady_s", point["measured_s"])
    elif point.get("warmup") is None:  # from the first release, which often made no long simulation
        value, interval = point["measured_s"], point.get("ci95_s")
    else:  # `run` found none: a link follows a trace, the queues grow, or too few views played
        return None
    return None if value is None or interval is None else (value, interval)


def _differing(places: list[Coordinates]) -> list[str]:
    return [key for key in places[0] if len({place[key] for place in places}) > 1]


def _pool(case: Case) -> Point:
    points: list[dict[str, Any]] = [dict(point) for point in case.points]
    merged = dict(points[0])
    weights = [point["views"] for point in points]
    for key in [key for key in merged if any(isinstance(point.get(key), float) for point in points)]:
        own: list[Any] = [point.get(key) for point in points]
        if len(set(own)) > 1:
            merged[key] = None if None in own else float(np.average(own, weights=weights))
    for key in ("views", "failed_views"):
        merged[key] = sum(point[key] for point in points)
    merged["warnings"] = [warning for point in points for warning in point["warnings"]]
    merged["departs_from_replay"] = any(map(is_withdrawn, case.points))
    best = pooled(case.samples(STALL))
    name = "simulated" if merged["simulate_only"] else "steady"
    claim = (best.value, list(best.ci95)) if best and best.long_run else (None, None)
    merged[f"{name}_s"], merged[f"{name}_ci95_s"] = claim
    if not merged["simulate_only"]:  # percentiles can't be averaged
        merged |= summarise(case.views)
    return cast(Point, merged)
