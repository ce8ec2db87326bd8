"""Runs as the report sees them: cases along an axis, grouped into the series that figures draw."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.comparing.cases import Case, read_cases
from analysis.comparing.comparison import Comparison, compare_cases
from analysis.comparing.places import axis_name
from analysis.report.axis import Series, choose_axis, find_series
from analysis.runs.folder import read_run, read_stored, read_table
from analysis.runs.point import Point
from optimizer.inputs.errors import InputError


class Results:
    """The detailed figures show one case, `focus`, and the first of its points, `focus_point`."""

    def __init__(self, folders: Sequence[Path], x: str | None = None) -> None:
        wanted = None if x is None else axis_name(x)
        cases = read_cases(folders, wanted)
        self.axis = choose_axis(cases, wanted)
        self.series = find_series(cases, self.axis)
        self._series_of = {case: series for series in self.series for case in series.cases}
        self.cases = sorted(self._series_of, key=lambda case: self.axis.position(case.place[self.axis.key]))
        self._whole = {part: case for case in cases for part in case.groups.values()}
        self.summaries = [case.summary for case in self.cases]
        self.points = [(case, point) for case in self.cases for point in (*case.points, *case.left_out)]
        self.simulated_only = all(point["simulate_only"] for point in self.summaries)
        self.focus = max(self.cases, key=self._interest)
        self.focus_point = self.focus.points[0]
        self.comparisons: list[Comparison] = []
        self.why_not_compared = ""
        try:
            self.comparisons = compare_cases(cases)
        except InputError as error:
            self.why_not_compared = str(error) if len(self.series) > 1 else ""

    def series_of(self, case: Case) -> Series:
        """The series that the case, or one viewer group of it, is drawn in."""
        return self._series_of[self._whole.get(case, case)]

    def beside_focus(self) -> list[tuple[Series, Case]]:
        """The cases at the same place on the axis as the focus."""
        key = self.axis.key
        return [
            (self.series_of(case), case) for case in self.cases if case.place[key] == self.focus.place[key]
        ]

    def _interest(self, case: Case) -> tuple[Any, ...]:
        """If there is one, a trustworthy case in which something happened."""
        point = case.summary
        ranks = (point["measured_s"] is not None, bool(point["faults"]), point["valid"], bool(case.stall_s))
        position = self.axis.position(case.place[self.axis.key])
        return (*ranks, point["policy"] == "optimized", position, case.stall_s or 0)


def point_name(case: Case, point: Point) -> str:
    """The case's label, with the seed if it has several."""
    return case.label + (f", seed {point['seed']}" if len(case.points) + len(case.left_out) > 1 else "")


def viewer_parts(case: Case) -> list[Case]:
    """All its viewers, and then each group of them. Nothing, if none was a player."""
    return [case, *case.groups.values()] if case.experience else []


def shown_views(point: Point, views: pd.DataFrame) -> pd.DataFrame:
    """Where nothing was measured, the figures show the simulator's stalls."""
    return views.assign(stall_s=views["replay_s"]) if point["simulate_only"] else views


def case_views(case: Case) -> pd.DataFrame:
    """The views of all its seeds."""
    return shown_views(case.summary, pd.concat(case.tables, ignore_index=True))


def measured_table(point: Point, name: str) -> pd.DataFrame:
    """Its segments or streams, which a point that was only simulated does not have."""
    return pd.DataFrame() if point["simulate_only"] else read_table(point, name)


def run_of(point: Point) -> dict[str, Any]:
    """What the point's run records, with the point's own videos and playback settings."""
    return read_run(Path(point["dir"]))


def video_name(run: dict[str, Any], video: int) -> str:
    """The video's name in the scenario, or else its number."""
    names = run.get("videos", [])
    return str(names[video]) if video < len(names) else f"video {video}"


def calibration(point: Point) -> dict[str, Any]:
    """The point's calibration.json, or nothing if it has none."""
    path = Path(point["dir"]) / "calibration.json"
    return read_stored(path) if path.exists() else {}
