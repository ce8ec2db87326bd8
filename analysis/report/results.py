"""A run as the report sees it: points, grouped into the series that figures draw."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from analysis import style
from analysis.runs.folder import read_points, read_run, read_stored, read_table
from analysis.runs.point import Point, fault_label


@dataclass(frozen=True)
class Series:
    """The points that differ only in lambda."""

    label: str
    colour: str
    marker: str
    points: list[Point]


class Results:
    def __init__(self, folder: Path) -> None:
        self.points = read_points(folder)
        self.run = read_run(folder)
        self.series = _series(self.points)
        self.focus = max(self.points, key=_interest)
        self._views = {point["dir"]: read_table(point, "views") for point in self.points}

    def views(self, point: Point) -> pd.DataFrame:
        return self._views[point["dir"]]

    def series_of(self, point: Point) -> Series:
        return next(series for series in self.series if point in series.points)

    def beside_focus(self) -> list[tuple[Series, Point]]:
        """The points at the same lambda as the one that the detailed figures show."""
        rate = self.focus["lambda"]
        return [
            (series, point) for series in self.series for point in series.points if point["lambda"] == rate
        ]

    def video_name(self, video: int) -> str:
        names = self.run.get("videos", [])
        return str(names[video]) if video < len(names) else f"video {video}"

    def calibration(self, point: Point) -> dict[str, Any]:
        path = Path(point["dir"]) / "calibration.json"
        return read_stored(path) if path.exists() else {}


def _interest(point: Point) -> tuple[Any, ...]:
    """The detailed figures show one point: if there is one, a trustworthy one where something happened."""
    measured = point["measured_s"]
    ranks = (measured is not None, bool(point.get("faults")), point["valid"], bool(measured))
    return (*ranks, point["policy"] == "optimized", point["lambda"], measured or 0)


def _series(points: list[Point]) -> list[Series]:
    groups: dict[tuple[str, str, str], list[Point]] = {}
    for point in sorted(
        points, key=lambda point: (point["policy"] != "optimized", point["routing"] != "plan")
    ):
        faults = ", ".join(map(fault_label, point.get("faults", [])))
        groups.setdefault((point["policy"], point["routing"], faults), []).append(point)
    routings, faulted = ({key[part] for key in groups} for part in (1, 2))
    by_policy = len({style.policy_colour(policy) for policy, _, _ in groups}) == len(groups)
    found = []
    for number, ((policy, routing, faults), members) in enumerate(groups.items()):
        turn, slot = divmod(number, len(style.PALETTE))
        parts = [
            style.policy_label(policy),
            f"{routing} routing" if routings != {"plan"} else "",
            faults if len(faulted) > 1 else "",
        ]
        colour = style.policy_colour(policy) if by_policy else style.PALETTE[slot]
        marker = (
            style.policy_marker(policy) if by_policy else style.MARKERS[(slot + turn) % len(style.MARKERS)]
        )
        found.append(Series(", ".join(filter(None, parts)), colour, marker, members))
    return found
