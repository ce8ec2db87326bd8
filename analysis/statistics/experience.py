"""What the viewer of an adaptive stream got: rebuffering, bitrate, switches and QoE."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from analysis.statistics.stalls import view_stalls
from analysis.statistics.summary import played_views
from optimizer.simulation.experience import Experience
from optimizer.simulation.intervals import batch_means, mean_interval
from optimizer.viewers.state import REBUFFER_COST

_BATCHES = 6  # few, so that each is long beside a spell of congestion


def view_experience(
    segments: pd.DataFrame, startup_s: float = 0.0, startup_segments: int | None = None
) -> pd.DataFrame:
    """The columns of `view_stalls`, and each view's `rebuffer_s`, `bitrate_mbps`, `switches` and `qoe`.

    `segments` has the columns view, segment, done_s, duration_s and bitrate_mbps, in any order of rows.
    Rebuffering is the stall after play has started. The bitrate is the mean over the time played. QoE is the
    sum of the bitrates, less the penalty for rebuffering and every change of bitrate, for each segment.
    """
    views = view_stalls(segments, startup_s, startup_segments)
    late_start_s = views["startup_delay_s"] - startup_s if startup_segments is None else 0.0
    views["rebuffer_s"] = (views["stall_s"] - late_start_s).round(9).clip(lower=0)

    code = pd.factorize(segments["view"], sort=True)[0]
    order = np.lexsort((segments["segment"].to_numpy(), code))
    code = code[order]
    bitrate, duration = (segments[name].to_numpy(float)[order] for name in ("bitrate_mbps", "duration_s"))
    change = np.abs(np.diff(bitrate, prepend=0.0)) * (np.diff(code, prepend=-1) == 0)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(code, values, len(views))

    weight = np.where(total(duration)[code] > 0, duration, 1.0)
    views["bitrate_mbps"] = total(bitrate * weight) / total(weight)
    views["switches"] = total(change > 0).astype(int)
    score = total(bitrate - change) - REBUFFER_COST * views["rebuffer_s"]
    views["qoe"] = score / np.bincount(code, minlength=len(views))
    return views


def replay_column(column: str) -> str:
    """The column of a table of views that has this figure's replay."""
    return "replay_s" if column == "stall_s" else f"replay_{column}"


def experience_table(views: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Each figure's `measured` and `replay` mean over the views that did not fail, and its `ci95`.

    Where nothing was measured, the interval is the replay's.
    """
    played, table = played_views(views), {}
    for column in Experience._fields:
        measured, replayed = (
            played[name].dropna().to_numpy(float) for name in (column, replay_column(column))
        )
        table[column] = {
            "measured": float(measured.mean()) if len(measured) else None,
            "replay": float(replayed.mean()) if len(replayed) else None,
            "ci95": _interval(column, measured if len(measured) else replayed),
        }
    return table


def _interval(column: str, values: np.ndarray) -> list[float] | None:
    """Waits come in rare episodes, and have a method of their own. The others take plain batch means."""
    if len(values) < 2:
        return None
    if column in ("stall_s", "rebuffer_s"):
        return list(mean_interval(values))
    means = batch_means(values, _BATCHES)
    half = stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / np.sqrt(len(means))
    least = -np.inf if column == "qoe" else 0.0
    return [float(max(values.mean() - half, least)), float(values.mean() + half)]
