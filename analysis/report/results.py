"""Runs as a reader sees them: cases ranked at each load, with short names, in the series of figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from analysis.comparing.cases import Case, read_cases, varying
from analysis.comparing.places import axis_name
from analysis.comparing.ranking import Ranking, rank
from analysis.report.axis import Axis, all_numbers
from analysis.report.series import MOST_CURVES, Look, Naming, distinct, looks
from analysis.runs.folder import read_run, read_stored, read_table
from analysis.runs.point import Point
from analysis.statistics.comparison import Difference, Estimate
from analysis.statistics.measures import STALL, as_replayed
from optimizer.routing.rules import follows_plan

# What a figure rests on, by whether it was only simulated and whether it is of the long run.
BASES = {
    (False, False): ("measured", "the views as they were played"),
    (False, True): ("long run", "measured, with the schedule's luck taken out by simulation"),
    (True, False): ("simulated", "the schedule's views, in the simulator"),
    (True, True): ("simulated long run", "a long simulation"),
}


@dataclass(frozen=True, eq=False)
class Series:
    """The cases that differ only along the axis, in its order."""

    look: Look
    cases: list[Case]


class Placed(NamedTuple):
    """A row of a ranking that has both its figure and its rank."""

    case: Case
    rank: int
    estimate: Estimate
    behind: Difference | None


class Results:
    """The detailed figures show one case, `focus`, and the first of its points, `focus_point`."""

    def __init__(self, cases: list[Case], wanted_axis: str | None = None) -> None:
        self.load_axis, self.is_load_test = cases[0].load_axis, cases[0].is_load_test
        self.naming = Naming([case.place for case in cases])
        self.unranked, self.rankings = cases, rank(cases)
        if len({ranking.measure for ranking in self.rankings}) > 1:  # only some have players
            self.rankings = rank(cases, STALL)
        self.cases = [row.case for ranking in self.rankings for row in ranking.rows]
        self.summaries = [case.summary for case in self.cases]
        self.points = [(case, point) for case in self.cases for point in (*case.points, *case.left_out)]
        self.simulated_only = all(point["simulate_only"] for point in self.summaries)
        self.has_players = any(case.has_players for case in cases)
        # The highest load at which there is something to choose between.
        self.lead = max(reversed(self.rankings), key=lambda ranking: min(len(ranked(ranking)), 2))
        self.varying = varying(cases)
        self._names = self._name_cases()
        self.axis = self._choose_axis(wanted_axis)
        self.series = self._find_series()
        self._looks = {case: series.look for series in self.series for case in series.cases}
        self.focus = max(self.cases, key=self._interest)
        self.focus_point = self.focus.points[0]

    @classmethod
    def read(cls, folders: Sequence[Path], x: str | None = None) -> "Results":
        """`x` names the axis that the figures run along."""
        wanted = None if x is None else axis_name(x)
        return cls(read_cases(folders, wanted), wanted)

    def name_of(self, case: Case) -> str:
        """What tells it from the others at its load."""
        return self._names[case]

    def load_of(self, case: Case) -> str:
        """Its λ or its number of viewers, as a table has it."""
        return self.naming.value(self.load_axis, case.place[self.load_axis])

    def where(self, case: Case) -> str:
        """Its load in words."""
        return self.naming.words(case.place, [self.load_axis])

    def label_of(self, case: Case, point: Point | None = None) -> str:
        """Its load and its name, with the point's seed if it has several."""
        has_seeds = point is not None and len(case.points) + len(case.left_out) > 1
        return f"{self.where(case)}, {self.name_of(case)}" + (
            f", seed {point['seed']}" if point and has_seeds else ""
        )

    def look_of(self, case: Case) -> Look:
        """That of its series."""
        return self._looks[case]

    @cached_property
    def rivals(self) -> list[tuple[Look, Case]]:
        """The cases at the focus's load that have views, best first, each with a look of its own."""
        cases = [
            case for case in self.cases if self.where(case) == self.where(self.focus) and has_views(case)
        ]
        own = [replace(self.look_of(case), label=self.name_of(case)) for case in cases]
        if len({look.colour for look in own}) < len(own):  # they lie along the axis, in one series
            own = looks([look.label for look in own])
        return list(zip(own, cases, strict=True))

    def _name_cases(self) -> dict[Case, str]:
        axes = self._naming_axes(self.load_axis)
        return {
            row.case: name
            for ranking in self.rankings
            for row, name in zip(
                ranking.rows,
                distinct([self.naming.words(row.case.place, axes) for row in ranking.rows]),
                strict=True,
            )
        }

    def _naming_axes(self, but: str) -> list[str]:
        """Those that vary. If none does, it is named by its policy and routing, or its rule."""
        if axes := [key for key in self.varying if key != but]:
            return axes
        if self.is_load_test:
            return ["rule"]
        return [
            "policy",
            *["routing"] * (not follows_plan(self.cases[0].place["routing"]) and but != "routing"),
        ]

    def _choose_axis(self, wanted: str | None) -> Axis:
        """The load if it varies. Or else the first other number that does, if the curves are then few."""
        numeric = [
            key
            for key in self.varying
            if all_numbers(values := {case.place[key] for case in self.cases})
            and len(self.cases) <= MOST_CURVES * len(values)
        ]
        key = wanted or (
            self.load_axis if self.load_axis in self.varying else next(iter(numeric), self.load_axis)
        )
        return Axis.of(key, (case.place[key] for case in self.cases), self.naming)

    def _find_series(self) -> list[Series]:
        key, groups = self.axis.key, dict[tuple[Any, ...], list[Case]]()
        for case in dict.fromkeys([*(row.case for row in self.lead.rows), *self.cases]):
            groups.setdefault(tuple(case.place[axis] for axis in self.varying if axis != key), []).append(
                case
            )
        places = [members[0].place for members in groups.values()]
        axes = [axis for axis in self._naming_axes(key) if axis != key]
        labels = [self.naming.words(place, axes) or "all points" for place in places]
        return [
            Series(look, sorted(members, key=lambda case: self.axis.position(case.place[key])))
            for look, members in zip(
                looks(labels, [place.get("policy") for place in places]), groups.values(), strict=True
            )
        ]

    def _interest(self, case: Case) -> tuple[Any, ...]:
        """If there is one, a trustworthy case in which something happened."""
        point = case.summary
        ranks = (has_views(case), point["measured_s"] is not None, bool(point["faults"]), point["valid"])
        position = self.axis.position(case.place[self.axis.key])
        return (*ranks, position, bool(case.stall_s), point["policy"] == "optimized", case.stall_s or 0)


def ranked(ranking: Ranking) -> list[Placed]:
    """The rows that have a place."""
    return [
        Placed(row.case, row.rank, row.estimate, row.behind)
        for row in ranking.rows
        if row.rank and row.estimate
    ]


def has_views(case: Case) -> bool:
    """An overloaded point was not played."""
    return not case.summary["overloaded"]


def flaw_of(point: Point) -> str:
    """Why its figures don't count, if they don't."""
    return "overloaded" if point["overloaded"] else "" if point["valid"] else "not valid"


def basis_of(case: Case, estimate: Estimate | None) -> str:
    """What the figure rests on, in a word or two."""
    return BASES[case.summary["simulate_only"], bool(estimate and estimate.long_run)][0]


def shown_views(point: Point, views: pd.DataFrame) -> pd.DataFrame:
    """Where nothing was measured, the figures show the simulator's."""
    return as_replayed(views) if point["simulate_only"] else views


def case_views(case: Case) -> pd.DataFrame:
    """The views of all its seeds."""
    return shown_views(case.summary, case.views)


def measured_table(point: Point, name: str) -> pd.DataFrame:
    """Its segments, streams or timeline, which not every kind of point has."""
    return read_table(point, name) if (Path(point["dir"]) / f"{name}.csv").exists() else pd.DataFrame()


def run_of(point: Point) -> dict[str, Any]:
    """What the point's run records, with the point's own videos and playback settings."""
    return read_run(Path(point["dir"]))


def video_name(run: dict[str, Any], video: int) -> str:
    """The video's name in the scenario, or else its number."""
    names = run.get("videos") or run.get("urls") or []
    return str(names[video]) if video < len(names) else f"video {video}"


def calibration(point: Point) -> dict[str, Any]:
    """The point's calibration.json, or nothing if it has none."""
    path = Path(point["dir"]) / "calibration.json"
    return read_stored(path) if path.exists() else {}
