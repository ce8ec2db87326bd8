"""A case is the points that differ only in their seed. They are pooled, and shown and compared as one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from analysis.comparing.places import place_points, points_in
from analysis.comparing.wording import place_words
from analysis.runs.folder import read_table
from analysis.runs.point import Coordinates, Interval, Point, has_players, is_load_test
from analysis.statistics.comparison import Estimate, Sample, estimate, in_turn, pooled, sample
from analysis.statistics.measures import MEANS, QOE, STALL, TAILS, Measure, as_replayed
from analysis.statistics.steady_state import departs
from analysis.statistics.summary import experience_table, summarise, why_no_interval
from optimizer.routing.rules import follows_plan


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
        tables = self._every_view
        return tables if self.group is None else [own[own["group"] == self.group] for own in tables]

    @cached_property
    def views(self) -> pd.DataFrame:
        """The views of all its seeds, one seed after another."""
        return in_turn(self.tables)

    @cached_property
    def groups(self) -> dict[str, "Case"]:
        """The case of each viewer group alone, if there are several."""
        names = [group["name"] for group in self.points[0]["groups"] or []]
        return {name: replace(self, group=name) for name in names if len(names) > 1 and self.group is None}

    @cached_property
    def experience(self) -> dict[str, dict[str, Any]]:
        """By column of views.csv: `measured`, `replay` and `ci95`. It is empty if no viewer was a player."""
        return experience_table(self.views) if self.has_players else {}

    @property
    def is_load_test(self) -> bool:
        """See `is_load_test`."""
        return is_load_test(self.points[0])

    @property
    def has_players(self) -> bool:
        """See `has_players`."""
        return has_players(self.points[0])

    @property
    def load_axis(self) -> str:
        """The axis that says how busy it was."""
        return "viewers" if self.is_load_test else "lambda"

    @property
    def measures(self) -> list[Measure]:
        """Those on which it is compared."""
        return [each for each in MEANS if self.has_players or not each.of_players]

    @property
    def headline(self) -> Measure:
        """The measure that leads its results."""
        return QOE if self.has_players else STALL

    @property
    def why_no_interval(self) -> str:
        """What to say where an estimate has no interval."""
        return why_no_interval(as_replayed(self.views) if self.summary["simulate_only"] else self.views)

    def estimate(self, measure: Measure) -> Estimate | None:
        """The figure to quote, on the basis that differences have. None if its views don't give it."""
        if measure not in self._estimates:
            self._estimates[measure] = estimate(*self._evidence, measure)
        return self._estimates[measure]

    def basis(self, measure: Measure) -> Literal["measured", "simulated", "long run"]:
        """Where its estimate comes from. A long run leans on both the simulator and the measurement."""
        if self.summary["simulate_only"]:
            return "simulated"
        return "long run" if (found := self.estimate(measure)) and found.long_run else "measured"

    def own_mean(self, measure: Measure) -> float | None:
        """The figure of its own views: measured, or simulated where nothing was measured."""
        return measure.of(as_replayed(self.views) if self.summary["simulate_only"] else self.views)

    @cached_property
    def summary(self) -> Point:
        """A record like a point's, with the pooled figures."""
        return self.points[0] if len(self.points) == 1 else _pool(self)

    @property
    def stall_s(self) -> float | None:
        """The mean of its own views: measured, or simulated where nothing was measured."""
        if self.group is not None:
            return self.own_mean(STALL)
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
        return [sample(*own, measure) for own in zip(*self._evidence, strict=True)]

    @cached_property
    def _every_view(self) -> list[pd.DataFrame]:
        return [read_table(point, "views") for point in self.points]

    @cached_property
    def _evidence(self) -> tuple[Sequence[Mapping[str, Any]], list[pd.DataFrame]]:
        """The points and their views, with no long run where that does not speak for them."""
        if self.group is None and all(point["valid"] for point in self.points):
            return self.points, self._every_view
        points = [{**point, "departs_from_replay": True} for point in self.points]
        if self.group is None:
            return points, self._every_view
        # Other groups' views keep their places, since they filled the same queues.
        return points, [own.assign(counted=own["group"] == self.group) for own in self._every_view]

    @cached_property
    def _estimates(self) -> dict[Measure, Estimate | None]:
        return {}


def read_cases(folders: Sequence[Path], axis: str | None = None) -> list[Case]:
    """The cases of these folders. See `cases_of`."""
    return cases_of(points_in(folders), axis)


def cases_of(points: Sequence[Point], axis: str | None = None) -> list[Case]:
    """The points' cases, by load and then in the points' order. Seeds stay apart on their own axis."""
    groups: dict[frozenset[Any], tuple[Coordinates, list[Point]]] = {}
    for point, place in zip(points, place_points(points, axis), strict=True):
        shared = {key: value for key, value in place.items() if key != "seed" or axis == "seed"}
        groups.setdefault(frozenset(shared.items()), (shared, []))[1].append(point)
    differing = _differing([place for place, _ in groups.values()])
    cases = []
    for place, seeds in groups.values():
        named = ["viewers", "rule"] if is_load_test(seeds[0]) else ["lambda", "policy"]
        named += ["routing"] if "routing" in place and not follows_plan(place["routing"]) else []
        others = [key for key in differing if key != "routing" and place[key] != ""]
        label = place_words(place, dict.fromkeys([*named, *others]))
        kept = [point for point in seeds if point["valid"]] or seeds
        cases.append(Case(place, label, kept, [point for point in seeds if point not in kept]))
    return sorted(cases, key=lambda case: case.place[case.load_axis])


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
    elif point.get("warmup") is None and not is_load_test(point):  # the first release often made none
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
    claim = (best.value, list(best.ci95)) if best and best.long_run and best.ci95 else (None, None)
    merged[f"{name}_s"], merged[f"{name}_ci95_s"] = claim
    for tail in TAILS:
        if (found := case.estimate(tail)) and found.long_run and merged["simulate_only"]:
            merged[tail.long_run_interval_key] = found.ci95 and list(found.ci95)
        else:
            merged[tail.long_run_interval_key] = None
    verdicts = {point["meets"] for point in points}
    merged["meets"] = verdicts.pop() if len(verdicts) == 1 else None
    if not merged["simulate_only"]:  # percentiles can't be averaged
        merged |= summarise(case.views)
        own_views = pooled(case.samples(STALL), long_run=False)
        merged["ci95_s"] = list(own_views.ci95) if own_views and own_views.ci95 else None
        merged["why_no_interval"] = None if merged["ci95_s"] else why_no_interval(case.views)
    return cast(Point, merged)
