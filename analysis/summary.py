"""The figures of a set of views. Failed views are counted, and left out of every mean."""

from typing import Any

import pandas as pd

from optimizer.intervals import mean_interval

PERCENTILES = (50, 90, 95, 99)


def summarise(views: pd.DataFrame) -> dict[str, Any]:
    """The overall figures, ready for JSON. One that the views can't give is None."""
    stalls = played_views(views)["stall_s"].to_numpy(float)
    interval = [_number(end) for end in mean_interval(stalls)] if len(stalls) > 1 else [None]
    return {**_figures(views), "ci95_s": None if None in interval else interval}


def breakdown(views: pd.DataFrame, by: str) -> pd.DataFrame:
    """The same figures for each video, quality or edge."""
    rows = [{by: key, **_figures(group)} for key, group in views.groupby(by)]
    return pd.DataFrame(rows, columns=[by, *_figures(views.iloc[:0])])


def played_views(views: pd.DataFrame) -> pd.DataFrame:
    """The views that did not fail, in order of arrival: intervals depend on that order."""
    played = views[~views["failed"].astype(bool)]
    return played.sort_values("start_s", kind="stable") if "start_s" in played else played


def _figures(views: pd.DataFrame) -> dict[str, Any]:
    played = played_views(views)
    stall = played["stall_s"].astype(float)

    def mean(column: str) -> float | None:
        return _number(played[column].astype(float).mean()) if column in played else None

    return {
        "views": len(views),
        "failed_views": len(views) - len(played),
        "measured_s": mean("stall_s"),
        "replay_s": mean("replay_s"),
        "stall_probability": _number((stall > 0).mean()),
        **{f"p{percent}_s": _number(stall.quantile(percent / 100)) for percent in PERCENTILES},
        "max_s": _number(stall.max()),
        "mean_stalls": mean("stalls"),
        "mean_startup_delay_s": mean("startup_delay_s"),
        "mean_bitrate_mbps": mean("bitrate_mbps"),
    }


def _number(value: float) -> float | None:
    return float(value) if abs(value) < float("inf") else None
