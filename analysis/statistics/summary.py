"""The figures of a set of views. Failed views are counted, and left out of every mean but a load test's."""

import math
from typing import Any

import numpy as np
import pandas as pd

from analysis.statistics.measures import (
    MEANS,
    QOE,
    REBUFFER,
    REBUFFER_RATIO,
    STALL,
    STARTUP_P95,
    SWITCHES,
    as_replayed,
    is_load_test,
    overlap,
    replay_column,
)
from optimizer.simulation.intervals import FEWEST_CROWDS, FEWEST_VIEWS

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
    interval = STALL.interval(views)
    return {
        **{str(name): _number(value) for name, value in row.items()},
        "views": len(views),
        "failed_views": int(views["failed"].astype(bool).sum()),
        "ci95_s": list(interval) if interval else None,
        "why_no_interval": None if interval else why_no_interval(views),
    }


def why_no_interval(views: pd.DataFrame) -> str:
    """Why these views alone give no interval, and the cure."""
    if overlap(views) > 1:
        return (
            "Too few views for an interval, as those that play at once count as one. It takes a test that "
            f"lasts for {FEWEST_CROWDS} views in a row at a steady load, or as many tests with other seeds."
        )
    if np.isfinite(STALL.values(views)).sum() < FEWEST_VIEWS:
        return f"Too few views for an interval, which needs {FEWEST_VIEWS} or more that played."
    return "Too few views for an interval: they hold only one rise or fall of the queues. Play more."


def experience_fields(views: pd.DataFrame) -> dict[str, float | None]:
    """A point's figures beyond those of `summarise`, and the replay's where the views have one."""
    fields = {each.key: each.of(views) for each in (REBUFFER, SWITCHES, QOE, STARTUP_P95, REBUFFER_RATIO)}
    replayed = as_replayed(views)
    return fields | {key: each.of(replayed) for each in MEANS if (key := replay_column(each.column)) in views}


def experience_table(views: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By column: each mean as `measured` and in the `replay`, and the `ci95` of the first that there is."""
    replayed, table = as_replayed(views), {}
    for measure in MEANS:
        measured = measure.of(views)
        interval = measure.interval(replayed if measured is None else views)
        table[measure.column] = {
            "measured": measured,
            "replay": measure.of(replayed) if replay_column(measure.column) in views else None,
            "ci95": list(interval) if interval else None,
        }
    return table


def breakdown(views: pd.DataFrame, by: str | list[str]) -> pd.DataFrame:
    """The same figures, but for the interval, with a row for each value of these columns, such as "video"."""
    views = views.reset_index(drop=True)
    keys = [views[name] for name in ([by] if isinstance(by, str) else by)]
    failed = views["failed"].astype(bool)
    values = views.reindex(columns=list(_MEANS.values())).astype(float)
    values["stalled"] = np.sign(values["stall_s"])
    groups = (values if is_load_test(views) else values.mask(failed, axis=0)).groupby(keys)
    figures = {
        "views": groups.size(),
        "failed_views": failed.groupby(keys).sum(),
        **{name: groups[column].mean() for name, column in _MEANS.items()},
        **{f"p{percent}_s": groups["stall_s"].quantile(percent / 100) for percent in _PERCENTILES},
        "max_s": groups["stall_s"].max(),
    }
    return pd.DataFrame(figures).reset_index()


def played_views(views: pd.DataFrame) -> pd.DataFrame:
    """The views that count in the figures, in order of arrival."""
    played = views if is_load_test(views) else views[~views["failed"].astype(bool)]
    order = next((name for name in ("arrival", "start_s") if name in played), None)
    return played.sort_values(order, kind="stable") if order else played


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
