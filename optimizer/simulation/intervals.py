"""The one estimator of 95% confidence intervals, for a mean over views in their order of arrival.

Waits come in episodes: a queue builds, and many views in a row suffer. A short run holds few episodes and has
usually missed the largest, so its mean and its variance are too low together. Each margin is therefore
Student's, for the scatter that was seen, plus an allowance for episodes that were not. The method is in
docs/background/estimate.md, and benchmarks/offline/coverage.py measures how often it holds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from optimizer.model.system import Floats

FEWEST_VIEWS = 50  # in a run, of which half must have a value
FEWEST_SPANS = 4  # stretches of views that are independent of each other
_CROWD_SPAN = 2  # the views that play at once overlap those before and after them too
FEWEST_CROWDS = FEWEST_SPANS * _CROWD_SPAN
_SPANS_PER_BATCH, _MOST_BATCHES = 50, 30
_UNSEEN_EPISODES = 4
_SETTLED_VIEWS = 250  # in a shorter run, a busy queue may not even have filled
# With no stall there is no scale to go by. By the rule of three, up to 3 were missed; take them as 10 s each.
_LEAST_UNSEEN = 30.0
_TINY = 1e-18

Interval = tuple[float, float]


class Episodes(NamedTuple):
    """How a figure moves while a queue lasts."""

    rest: float | None = None  # its value while nothing is queued; None if it only scatters about its mean
    least_fall: float = 0.0  # how far an episode is taken to move it, though the run showed less
    least_rise: float = 0.0

    def minus(self, other: "Episodes") -> "Episodes":
        """Those of the difference of two figures, view by view."""
        rest = None if self.rest is None or other.rest is None else self.rest - other.rest
        return Episodes(rest, max(self.least_fall, other.least_rise), max(self.least_rise, other.least_fall))


WAITS = Episodes(0.0, least_rise=0.2)  # in seconds
SHARES = Episodes(0.0, least_rise=1.0)  # of views, each of which counts as 0 or 1
SCATTER = Episodes()


class Side(NamedTuple):
    """What the views showed below their mean, or above it."""

    room: float  # from the mean to the end of their range
    height: float  # how far an episode takes a view that way
    least: float  # and how far it is taken to, if they showed less


@dataclass(frozen=True)
class Spread:
    """What some views tell of how far their mean may be from the long run's."""

    mean: float
    sides: tuple[Side, Side]
    views: int
    span: float  # how many views tell as much as one independent view would
    student: float  # the half-width for the scatter that was seen
    is_queue: bool  # whether it rests between episodes, in a run that began with empty queues
    run_views: float  # the length of one run, counting the views that have no value
    runs: int

    def unseen(self, times: float = 1) -> float:
        """The share of the long run that may lie in episodes which these views missed."""
        unsettled = (_SETTLED_VIEWS / (self.run_views * times)) ** 2 / math.sqrt(self.runs)
        return _UNSEEN_EPISODES * self.span / (self.views * times) + unsettled * self.is_queue

    def margins(self, times: float = 1) -> Interval:
        """How far below and above the mean the interval reaches, or would with `times` the views."""
        unseen, student = self.unseen(times), self.student / math.sqrt(times)

        def margin(side: Side) -> float:
            seen = student
            if self.is_queue:
                # A short run underrates its own span. And as on a log scale, the margin levels off towards
                # the end of the range.
                seen = -side.room * math.expm1(-student * min(1 + unseen / 2, 2) / side.room)
            floor = _LEAST_UNSEEN / (self.views * times) if side.least else 0.0
            return seen + max(unseen * max(side.height, side.least), floor)

        return margin(self.sides[0]), margin(self.sides[1])

    @property
    def interval(self) -> Interval:
        """The 95% interval."""
        below, above = self.margins()
        return self.mean - below, self.mean + above


def spread(
    runs: Sequence[ArrayLike], episodes: Episodes = WAITS, overlap: int = 1, least_span: float = 1.0
) -> Spread | None:
    """The spread of one or more runs of one system. None if they are too few for an interval that holds.

    A NaN is a view that has no value. `overlap` is how many views play at once in a crowd of a fixed size.
    Those share whatever their server does meanwhile, so they count as one.
    """
    series = [np.asarray(run, dtype=float) for run in runs]
    known = [own[np.isfinite(own)] for own in series]
    values, length = np.concatenate(known), sum(map(len, series))
    views, is_queue = len(values), episodes.rest is not None and overlap == 1
    if views < FEWEST_VIEWS / 2 or (is_queue and length < FEWEST_VIEWS):
        return None
    mean = float(values.mean())
    if overlap > 1:
        values = np.concatenate([batch_means(own, max(len(own) // overlap, 1)) for own in known if len(own)])
        least_span = _CROWD_SPAN
        if episodes.rest is not None:  # a whole crowd is seldom at rest
            episodes = episodes._replace(rest=float(np.clip(episodes.rest, values.min(), values.max())))
    span = max(correlation_span(values), least_span)
    spans = len(values) / span
    if spans < FEWEST_SPANS:
        return None
    if (batches := min(int(spans / _SPANS_PER_BATCH), _MOST_BATCHES)) > FEWEST_SPANS:
        variance = variance_of_mean(batch_means(values, batches))
    else:  # too few long batches to show the variance themselves
        variance = float(values.var(ddof=1)) / spans, max(spans / 10, FEWEST_SPANS - 1)
    sides, student = _sides(values, episodes), student_half_width([variance])
    return Spread(mean, sides, views, views / spans, student, is_queue, length / len(runs), len(runs))


def _sides(values: Floats, episodes: Episodes) -> tuple[Side, Side]:
    mean = float(values.mean())
    rest = mean if episodes.rest is None else episodes.rest
    fall, rise = max(rest - float(values.min()), 0.0), max(float(values.max()) - rest, 0.0)
    # A difference goes both ways. Where little of it lies on one side, that is mostly single views' luck.
    above = float(np.maximum(values - rest, 0).mean())
    below = max(above - (mean - rest), 0.0)
    larger = max(above, below, _TINY)
    return (
        Side(max(mean - rest + fall, _TINY), fall * (below / larger) ** 2, episodes.least_fall),
        Side(max(rest + rise - mean, _TINY), rise * (above / larger) ** 2, episodes.least_rise),
    )


def mean_interval(values: ArrayLike, episodes: Episodes = WAITS, overlap: int = 1) -> Interval | None:
    """A 95% interval for the long-run mean, or None if the views are too few for one that holds."""
    found = spread([values], episodes, overlap)
    return found.interval if found else None


def independent_interval(values: ArrayLike) -> Interval | None:
    """Student's interval, for values that share no queue, as of single viewers on separate traces."""
    known = np.asarray(values, dtype=float)
    if len(known := known[np.isfinite(known)]) < FEWEST_SPANS:
        return None
    half_width = student_half_width([variance_of_mean(known)])
    return float(known.mean()) - half_width, float(known.mean()) + half_width


def share_interval(happened: ArrayLike, overlap: int = 1) -> Interval | None:
    """A 95% interval for the long-run share of views to which something happens."""
    found = mean_interval(happened, SHARES, overlap)
    return None if found is None else (max(found[0], 0.0), min(found[1], 1.0))


def percentile_interval(values: ArrayLike, percent: float, overlap: int = 1) -> Interval | None:
    """A 95% interval for a long-run percentile: the limits that about the right share of views exceed."""
    series, tail = np.asarray(values, dtype=float), 1 - percent / 100
    known = series[np.isfinite(series)]
    found = spread([known > np.percentile(known, percent)], SHARES, overlap) if len(known) else None
    if found is None or (unseen := max(found.unseen(), _LEAST_UNSEEN / found.views)) >= tail:
        return None
    # A small share's scatter goes with its root, as a count's does. Solve share ± scatter = tail.
    scatter = found.student / math.sqrt(found.mean) if found.mean else 0.0
    larger, smaller = (
        ((math.sqrt(scatter**2 + 4 * share) + sign * scatter) / 2) ** 2
        for share, sign in ((tail, 1), (tail - unseen, -1))
    )
    low, high = np.quantile(known, [max(1 - larger, 0), 1 - smaller])
    return float(low), float(high)


def correlation_span(values: Floats) -> float:
    """How many views tell as much as one independent view would: the most that any batch size shows."""
    variance = values.var() if len(values) else 0.0
    spans = [
        batch_means(values, batches).var(ddof=1) * len(values) / batches / variance
        for batches in (4, 8, 16, 32)
        if variance > _TINY and 2 * batches <= len(values)
    ]
    return float(max([1.0, *spans]))


def batch_means(values: Floats, batches: int) -> Floats:
    """The means of so many runs of about equal length, or of each value where there are fewer."""
    batches = min(batches, len(values))
    lengths = len(values) // batches + (np.arange(batches) < len(values) % batches)
    return np.add.reduceat(values, lengths.cumsum() - lengths) / lengths


def variance_of_mean(means: Floats, correlation: float = 0.0) -> tuple[float, float]:
    """The variance of the mean of these batches, and its degrees of freedom."""
    independent = len(means) * (1 - correlation) / (1 + correlation)
    variance = float(means.var(ddof=1)) / independent if len(means) > 1 else 0.0
    return variance, max(independent - 1, 2)


def student_half_width(parts: Sequence[tuple[float, float]]) -> float:
    """Student's 95% half-width for a sum of independent means, with Welch's degrees of freedom."""
    variance = sum(part for part, _ in parts)
    if variance < _TINY:
        return 0.0
    freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts)
    return float(stdtrit(freedom, 0.975) * math.sqrt(variance))
