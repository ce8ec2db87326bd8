"""The figures of a set of views. Failed views are counted, and left out of every mean."""

import math
from typing import Any

import numpy as np
import pandas as pd

from optimizer.simulation.intervals import mean_interval

_PERCENTILES = (50, 90, 95, 99)
_MEANS = {
    "measured_s": "stall_s",
    "replay_s": "replay_s",
    "stall_probability": "stalled",
    "mean_stalls": "stalls",
    "mean_startup_delay_s": "startup_delay_s",
    "mean_bitrate_mbps": "bitrate_mbps",
}


def summarise(views: pd.DataFrame) -> dict[str, Any]:
    """The figures of one point's or one file's views, ready for JSON. One they can't give is None."""
    row = breakdown(views.assign(all=0), "all").drop(columns="all").reindex([0]).iloc[0]
    stalls = played_views(views)["stall_s"].to_numpy(float)
    interval = [_number(end) for end in mean_interval(stalls)] if len(stalls) > 1 else [None]
    return {
        **{str(name): _number(value) for name, value in row.items()},
        "views": len(views),
        "failed_views": len(views) - len(stalls),
        "ci95_s": None if None in interval else interval,
    }


def breakdown(views: pd.DataFrame, by: str | list[str]) -> pd.DataFrame:
    """The same figures, but for the interval, with a row for each value of these columns, such as "video"."""
    views = views.reset_index(drop=True)
    keys = [views[name] for name in ([by] if isinstance(by, str) else by)]
    failed = views["failed"].astype(bool)
    values = views.reindex(columns=list(_MEANS.values())).astype(float)
    values["stalled"] = np.sign(values["stall_s"])
    groups = values.mask(failed, axis=0).groupby(keys)
    figures = {
        "views": groups.size(),
        "failed_views": failed.groupby(keys).sum(),
        **{name: groups[column].mean() for name, column in _MEANS.items()},
        **{f"p{percent}_s": groups["stall_s"].quantile(percent / 100) for percent in _PERCENTILES},
        "max_s": groups["stall_s"].max(),
    }
    return pd.DataFrame(figures).reset_index()


def played_views(views: pd.DataFrame) -> pd.DataFrame:
    """The views that did not fail, in order of arrival: intervals depend on that order."""
    played = views[~views["failed"].astype(bool)]
    order = next((name for name in ("arrival", "start_s") if name in played), None)
    return played.sort_values(order, kind="stable") if order else played


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
