"""A confidence interval for mean stall.

Stalls come in episodes: a queue builds, and many views in a row suffer. A short run holds few episodes and
has usually missed the largest, so its mean and its variance are too low together. Plain batch means then
cover the truth far less often than they claim. docs/estimate.md gives this method's measured coverage.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from optimizer.inputs.errors import InputError
from optimizer.model.system import Floats

_FEWEST_BATCHES, _MOST_BATCHES = 4, 30
_SPANS_PER_BATCH = 50
_UNSEEN_EPISODES = 4
# With no stall there is no scale to go by. By the rule of three, up to 3 were missed; take them as 10 s each.
_LEAST_UNSEEN_S = 30.0


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """A 95% interval for the long-run mean, from views' stalls in seconds, in order of arrival."""
    stalls_s = np.asarray(values, dtype=float)
    if not stalls_s.size or not (np.isfinite(stalls_s) & (stalls_s >= 0)).all():
        raise InputError("An interval needs one or more stalls, each 0 or more. Leave out the failed views.")
    views, mean_s = len(stalls_s), float(stalls_s.mean())
    span = _correlation_span(stalls_s)
    batches = min(int(np.clip(views / (_SPANS_PER_BATCH * span), _FEWEST_BATCHES, _MOST_BATCHES)), views)
    # On a log scale, since the error grows with the mean.
    factor = 1.0
    if mean_s > 0 and batches > 1:
        error_s = batch_means(stalls_s, batches).std(ddof=1) / np.sqrt(batches)
        factor = float(np.exp(stdtrit(batches - 1, 0.975) * error_s / mean_s))
    unseen_s = max(_UNSEEN_EPISODES * span * float(np.ptp(stalls_s)), _LEAST_UNSEEN_S)
    return mean_s / factor, mean_s * factor + unseen_s / views


def _correlation_span(stalls_s: Floats) -> float:
    """How many views tell as much as one independent view would: the most that any batch size shows."""
    variance = stalls_s.var()
    spans = [
        batch_means(stalls_s, batches).var(ddof=1) * len(stalls_s) / batches / variance
        for batches in (4, 8, 16, 32)
        if variance > 0 and batches <= len(stalls_s)
    ]
    return float(max([1.0, *spans]))


def batch_means(values: Floats, batches: int) -> Floats:
    """The means of so many runs of about equal length, or of each value where there are fewer."""
    return np.array([batch.mean() for batch in np.array_split(values, min(batches, len(values)))])
