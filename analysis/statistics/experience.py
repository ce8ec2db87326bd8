"""What each viewer got: rebuffering, bitrate, switches and QoE."""

import numpy as np
import pandas as pd

from analysis.statistics.stalls import view_stalls
from optimizer.viewers.state import qoe_of


def view_experience(
    segments: pd.DataFrame, startup_s: float = 0.0, startup_segments: int | None = None
) -> pd.DataFrame:
    """The columns of `view_stalls`, and `rebuffer_s`, `bitrate_mbps`, `switches`, `qoe` and `played_s`.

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
    watched = np.bincount(code, minlength=len(views))
    views["qoe"] = qoe_of(total(bitrate), views["rebuffer_s"], total(change), watched)
    views["played_s"] = total(duration)
    return views
