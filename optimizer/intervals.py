"""Confidence intervals for a mean over views."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """A 95% interval for the long-run mean of views in order of arrival."""
    values = np.asarray(values, dtype=float)
    if len(values) < 2:
        return float(values.mean()), float(values.mean())
    means = np.array([batch.mean() for batch in np.array_split(values, min(10, len(values)))])
    half = stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / len(means) ** 0.5
    return float(max(values.mean() - half, 0)), float(values.mean() + half)
