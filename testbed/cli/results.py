"""`analyze` and `report`, and the table of points that several commands print."""

from collections.abc import Callable, Sequence
from typing import Any

from testbed.cli.common import table

_FIGURES = {
    "steady": "steady_s",
    "replay": "replay_s",
    "estimate": "estimate_s",
    "bound": "bound_s",
    "paper bound": "paper_bound_s",
    "Mbit/s": "mean_bitrate_mbps",
    "valid": "valid",
}


def points_table(points: Sequence[dict[str, Any]]) -> str:
    """One row for each point, and then the points' warnings."""
    headers = ["lambda", "policy", "routing", "views", "failed", "measured", "95% interval", *_FIGURES]
    rows = [
        [
            f"{point['lambda']:g}",
            *(point[key] for key in ("policy", "routing", "views", "failed_views", "measured_s")),
            _interval(point.get("ci95_s")),
            *(point.get(key) for key in _FIGURES.values()),
        ]
        for point in points
    ]
    warnings = [
        f"{'warning' if point['valid'] else 'NOT VALID'}: "
        f"lambda {point['lambda']:g}, {point['policy']}, {point['routing']}: {warning}"
        for point in points
        for warning in point["warnings"]
    ]
    parts = ["Mean stall per view, in playback seconds", table(headers, rows), "\n".join(warnings)]
    return "\n\n".join(filter(None, parts))


def _interval(ends: Sequence[float] | None) -> str | None:
    return f"{ends[0]:.3f} to {ends[1]:.3f}" if ends else None


COMMANDS: list[Callable[..., None]] = []
