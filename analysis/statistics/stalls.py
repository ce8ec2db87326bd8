"""From the times at which segments arrived to what a viewer saw."""

import numpy as np
import pandas as pd

# Times are sums of rounded figures, so a segment that is exactly on time can seem a hair late.
_ROUNDING_S = 1e-9


def view_stalls(
    segments: pd.DataFrame, startup_s: float = 0.0, startup_segments: int | None = None
) -> pd.DataFrame:
    """Each view's `stall_s`, number of `stalls` and `startup_delay_s`, indexed by view.

    `segments` has the columns view, segment, done_s and duration_s. Play is due `startup_s` after the view's
    first request or, with `startup_segments`, when that many segments are in. A late start is a stall.
    """
    code, names = pd.factorize(segments["view"], sort=True)
    segment = segments["segment"].to_numpy(int)
    order = np.argsort(code * (segment.max(initial=0) + 1) + segment, kind="stable")
    code = code[order]
    done = segments["done_s"].to_numpy(float)[order]
    duration = segments["duration_s"].to_numpy(float)[order]
    first = np.flatnonzero(np.diff(code, prepend=-1))

    if startup_segments is None:
        due = np.full(len(first), float(startup_s))
    else:
        buffered = np.arange(len(code)) - first[code] < startup_segments
        due = np.maximum.reduceat(np.where(buffered, done, -np.inf), first)

    played = _running(duration, code).cumsum().to_numpy() - duration
    late = done - due[code] - played
    stalled = _running(np.where(late > _ROUNDING_S, late, 0.0), code).cummax().to_numpy()
    added = np.diff(stalled, prepend=0.0)
    added[first] = stalled[first]
    return pd.DataFrame(
        {
            "stall_s": np.maximum.reduceat(stalled, first),
            "stalls": np.add.reduceat((added > _ROUNDING_S).astype(int), first),
            "startup_delay_s": due + stalled[first],
        },
        index=pd.Index(names, name="view"),
    )


def play_times(done_s: np.ndarray, duration_s: np.ndarray, startup_s: float) -> np.ndarray:
    """When each of one view's segments starts to play."""
    played = np.cumsum(duration_s) - duration_s
    return played + np.maximum.accumulate(np.maximum(done_s - played, startup_s))


def _running(values: np.ndarray, view: np.ndarray) -> "pd.api.typing.SeriesGroupBy":
    return pd.Series(values, copy=False).groupby(view, sort=False)
