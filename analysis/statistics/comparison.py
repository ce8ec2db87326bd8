"""Means and differences of points, each with a 95% interval. docs/estimate.md explains the method.

A point's long-run figure is a long simulation plus what the measurement added to its replay. A mean over
seeds and a difference are both weighted sums of such figures, so one function gives all the intervals.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from optimizer.model.system import Floats
from optimizer.short_run.reference import FINEST_SHARE
from optimizer.simulation.intervals import batch_means, mean_interval

FEWEST_VIEWS = 20
_BATCHES, _MOST_CORRELATION, _FEWEST_DEGREES = 24, 0.85, 2
_UNEXPLAINED = 0.5  # how much of an excess over the replay may be otherwise in the long run
_MOST_LUCK = 10
_RESOLUTION = 0.001  # in the measure's own unit; no interval is narrower
_MOST_VIEWS = 1_000_000


class Measure(NamedTuple):
    """Where a run folder keeps one kind of figure."""

    measured: str  # a column of views.csv
    replays: tuple[str, ...]  # columns, of which the first that is there is used
    long_run: str = ""  # a field with batch means or an exact mean, if `simulated_batches` lacks the column
    in_episodes: bool = False  # mostly 0, with rare runs of large values


MEASURES = {
    "stall": Measure("stall_s", ("achieved_replay_s", "replay_s"), "steady_batches_s", in_episodes=True),
    "bitrate": Measure("bitrate_mbps", ("replay_bitrate_mbps", "bitrate_mbps"), "simulated_bitrate_mbps"),
    "rebuffer": Measure("rebuffer_s", ("replay_rebuffer_s",), in_episodes=True),
    "startup": Measure("startup_delay_s", ("replay_startup_delay_s",)),
    "switches": Measure("switches", ("replay_switches",)),
    "qoe": Measure("qoe", ("replay_qoe",)),
}


@dataclass(frozen=True, eq=False)
class Sample:
    """One point's values of one measure, for its views in order of arrival. A failed view's is NaN."""

    measured: Floats
    replay: Floats
    long_run: Floats | None  # the batch means of a long simulation of the system that was replayed
    schedule: str = ""  # samples with the same one played the same views
    in_episodes: bool = True


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% interval. It is of the long run, or else of the views as they played."""

    value: float
    ci95: tuple[float, float]
    long_run: bool


@dataclass(frozen=True)
class Difference(Estimate):
    """a − b. `views_to_decide` is for each point, and None if it is decided or no number would do."""

    verdict: Literal["less", "more", "undecided"]
    paired: bool
    views_to_decide: int | None


def sample(point: Mapping[str, Any], views: pd.DataFrame, measure: str = "stall") -> Sample:
    """A point's sample, from its point.json and views.csv. If it was only simulated, its replay stands in."""
    kind, views = MEASURES[measure], views.sort_values("start_s", kind="stable")
    columns = views.reindex(columns=list(dict.fromkeys((kind.measured, *kind.replays)))).astype(float)
    known = next((name for name in kind.replays if columns[name].notna().any()), kind.measured)
    replay = columns[known].to_numpy()
    measured = replay if point.get("simulate_only") else columns[kind.measured].to_numpy()
    simulated = (point.get("simulated_batches") or {}).get(kind.measured, point.get(kind.long_run))
    long_run = None if point.get("departs_from_replay") else simulated
    arrivals = views[["start_s", "video"]].to_numpy(float).round(5)
    return Sample(
        np.where(views["failed"].to_numpy(bool), np.nan, measured),
        replay,
        None if long_run is None else np.atleast_1d(np.array(long_run, float)),
        point.get("schedule_digest") or hashlib.sha256(arrivals.tobytes()).hexdigest(),
        kind.in_episodes,
    )


def pooled(samples: Sequence[Sample], long_run: bool = True) -> Estimate | None:
    """The mean over seeds: of the long run if each has one, and else of the views. None if too few."""
    long_run = long_run and all(each.long_run is not None for each in samples)
    if not long_run and all(each.in_episodes for each in samples):
        played = np.concatenate([each.measured[np.isfinite(each.measured)] for each in samples])
        return Estimate(float(played.mean()), mean_interval(played), False) if len(played) > 1 else None
    if (total := _weighted_sum(_weighted(samples, 1), long_run)) is None:
        return None
    value, half_width = total
    low, high = value - half_width, value + half_width
    if all(np.nanmin(each.measured) >= 0 for each in samples):
        value, low, high = max(value, 0.0), max(low, 0.0), max(high, _RESOLUTION)
    return Estimate(value, (low, high), long_run)


def difference(a: Sequence[Sample], b: Sequence[Sample]) -> Difference | None:
    """a − b, where each side has a sample for each of its seeds. None if too few views played."""
    long_run = all(each.long_run is not None for each in (*a, *b))
    if (total := _weighted_sum(_weighted(a, 1) + _weighted(b, -1), long_run)) is None:
        return None
    value, half_width = total
    paired = {each.schedule for each in a} == {each.schedule for each in b}
    found = Difference(value, (value - half_width, value + half_width), long_run, "undecided", paired, None)
    if abs(value) > half_width:
        return replace(found, verdict="less" if value < 0 else "more")
    # An interval narrows with the root of the views. Twice the bare number gives about a four-in-five chance.
    views = max(len(each.measured) for each in (*a, *b))
    needed = 2 * views * (half_width / value) ** 2 if abs(value) > _finest([*a, *b], long_run) else math.inf
    return replace(found, views_to_decide=int(float(f"{needed:.2g}")) if needed <= _MOST_VIEWS else None)


def _weighted(samples: Sequence[Sample], sign: int) -> list[tuple[float, Sample]]:
    views = sum(len(each.measured) for each in samples)
    return [(sign * len(each.measured) / max(views, 1), each) for each in samples]


def _weighted_sum(terms: list[tuple[float, Sample]], long_run: bool) -> tuple[float, float] | None:
    """The sum, and half the width of its interval."""
    value, doubt, by_schedule = 0.0, 0.0, dict[tuple[str, int], Floats]()
    for weight, each in terms:
        values = each.measured - each.replay if long_run else each.measured
        if np.isfinite(values).sum() < FEWEST_VIEWS:
            return None
        if long_run:
            # In the long run the excess over the replay may stay as it is (a fixed delay) or grow with the
            # figure (a slow link). A run can't tell which: take the middle, and span both.
            luck = _luck(each)
            doubt += abs(weight * float(np.nanmean(values)) * (luck - 1) / 2)
            values = values * (1 + luck) / 2
        # Views that two points share are taken together, so that their common luck cancels.
        key = (each.schedule, len(values))
        by_schedule[key] = by_schedule.get(key, 0.0) + weight * values
    parts = []
    for (schedule, _), values in by_schedule.items():
        if len(played := values[np.isfinite(values)]) < FEWEST_VIEWS:
            return None
        value += float(played.mean())
        # While a queue lasts, so does an error in it. The replays show that more plainly than the errors do.
        series = [played, *(each.replay for _, each in terms if each.schedule == schedule)]
        parts.append(_variance(batch_means(played, _BATCHES), max(map(_correlation, series))))
    half_width = _half_width(parts)
    if long_run:
        simulations = [(weight, each.long_run) for weight, each in terms if each.long_run is not None]
        simulated = np.sum(np.broadcast_arrays(*(weight * means for weight, means in simulations)), axis=0)
        # A simulation that has seen few episodes has too low a variance too, so it gets a wider margin.
        roughness = max(
            _half_width([_variance(means)]) / max(abs(means.mean()), _RESOLUTION) for _, means in simulations
        )
        of_simulation = _half_width([_variance(simulated)]) * (1 + min(roughness, 1))
        half_width = math.hypot(half_width, of_simulation, _UNEXPLAINED * value)
        value += float(simulated.mean())
    return value, max(half_width + doubt, _finest([each for _, each in terms], long_run))


def _finest(samples: Sequence[Sample], long_run: bool) -> float:
    """The half-width that no number of views gets below."""
    simulations = [each.long_run for each in samples if long_run and each.long_run is not None]
    return max(
        [_RESOLUTION, *(FINEST_SHARE * abs(float(means.mean())) for means in simulations if len(means) > 1)]
    )


def _luck(each: Sample) -> float:
    """The long run's mean over the replay's. It is near 1 on a balanced schedule."""
    assert each.long_run is not None
    simulated, replayed = (abs(float(np.nanmean(of))) + _RESOLUTION for of in (each.long_run, each.replay))
    return min(simulated / replayed, _MOST_LUCK)


def _correlation(values: Floats) -> float:
    """How much of one batch's deviation from the mean lasts into the next."""
    if len(known := values[np.isfinite(values)]) < FEWEST_VIEWS:
        return 0.0
    deviations = batch_means(known - known.mean(), _BATCHES)
    squares = float(deviations @ deviations) + _RESOLUTION**6
    return float(np.clip(deviations[1:] @ deviations[:-1] / squares, 0, _MOST_CORRELATION))


def _variance(means: Floats, correlation: float = 0.0) -> tuple[float, float]:
    """The variance of the mean of these batches, and its degrees of freedom."""
    independent = len(means) * (1 - correlation) / (1 + correlation)
    variance = float(means.var(ddof=1)) / independent if len(means) > 1 else 0.0
    return variance, max(independent - 1, _FEWEST_DEGREES)


def _half_width(parts: list[tuple[float, float]]) -> float:
    """Student's 95% half-width for a sum of independent means, with Welch's degrees of freedom."""
    variance = sum(part for part, _ in parts)
    if variance < _RESOLUTION**6:
        return 0.0
    freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts)
    return float(stdtrit(freedom, 0.975) * math.sqrt(variance))
