"""The long-run MSD from a short run, with the replay as a control variate.

A short run's mean is off mostly because its schedule was lucky or unlucky. The replay shares that luck, and
its own long-run mean is known from a long simulation, so the luck can be taken out.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from analysis.statistics.summary import played_views

_BATCHES = 10
_MOST_LUCK = 10
_NO_STALL_S = 1e-6


def steady_state(
    views: pd.DataFrame, simulated_s: float, simulated_ci95_s: Sequence[float]
) -> tuple[float, tuple[float, float]] | tuple[None, None]:
    """The MSD with its 95% interval, or (None, None) when too few views played to tell."""
    pairs = played_views(views)[["stall_s", "replay_s"]].dropna().to_numpy(float)
    if len(pairs) < 2 * _BATCHES:
        return None, None
    measured, replay = np.array([batch.mean(axis=0) for batch in np.array_split(pairs, _BATCHES)]).T
    excess = measured - replay
    error = stdtrit(_BATCHES - 1, 0.975) * excess.std(ddof=1) / np.sqrt(_BATCHES)
    # In the long run, the testbed's excess over the replay may stay as it was in this run (a fixed delay) or
    # grow with the stall (a slow link). A short run can't tell which: take the middle, and span both.
    luck = min((simulated_s + _NO_STALL_S) / (replay.mean() + _NO_STALL_S), _MOST_LUCK)
    middle = excess.mean() * np.sqrt(luck)
    possible = np.outer(excess.mean() + np.array([-error, error]), [1, luck])
    below = np.hypot(middle - possible.min(), simulated_s - simulated_ci95_s[0])
    above = np.hypot(possible.max() - middle, simulated_ci95_s[1] - simulated_s)
    msd_s = max(0.0, float(simulated_s + middle))
    return msd_s, (max(0.0, float(msd_s - below)), float(msd_s + above))
