"""Figures and differences of points, each with a 95% interval. See docs/background/estimate.md.

A point's long-run figure is a long simulation plus what the measurement added to its replay. A mean over
seeds and a difference are both weighted sums of such figures. With no long run, the views alone must do.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from analysis.statistics.measures import (
    BITRATE,
    STALL,
    Measure,
    as_replayed,
    column_of,
    is_load_test,
    overlap,
    replay_column,
)
from optimizer.model.system import Floats
from optimizer.short_run.reference import FINEST_SHARE, MOST_VIEWS
from optimizer.simulation.intervals import (
    WAITS,
    Episodes,
    Interval,
    Spread,
    batch_means,
    correlation_span,
    spread,
    student_half_width,
    variance_of_mean,
)

FEWEST_VIEWS = 20  # beside a long run
_BATCHES, _MOST_CORRELATION = 24, 0.85
_UNEXPLAINED = 0.5  # how much of an excess over the replay may be otherwise in the long run
_MOST_LUCK = 10
_RESOLUTION = 0.001  # in the measure's own unit; no interval is narrower
_MOST_VIEWS_TO_DECIDE = 1_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """One point's values of one measure, for its views in order of arrival. A failed view's is NaN."""

    measured: Floats
    replay: Floats
    long_run: Floats | None  # the batch means of a long simulation of the system that was replayed
    schedule: str = ""  # samples with the same one played the same views
    episodes: Episodes = WAITS
    overlap: int = 1
    long_run_views: int | None = None


@dataclass(frozen=True)
class Estimate:
    """A figure of the long run, or else of the views as they played. Too few of those give no interval."""

    value: float
    ci95: Interval | None
    long_run: bool


@dataclass(frozen=True)
class Difference(Estimate):
    """a − b. `views_to_decide` is for each point, and None if it is decided or no number would do."""

    ci95: Interval
    verdict: Literal["less", "more", "undecided"]
    paired: bool
    views_to_decide: int | None


class _Sum(NamedTuple):
    value: float
    margins: Callable[[float], Interval]  # below and above it, with so many times the views


def sample(point: Mapping[str, Any], views: pd.DataFrame, measure: Measure = STALL) -> Sample:
    """A point's sample, from its point.json and views.csv. If it was only simulated, its replay stands in."""
    views = _as_played(point, views)
    measured = measure.values(views)
    names = ["achieved_replay_s"] * (measure is STALL) + [replay_column(measure.column)]
    replay = next((own for name in names if np.isfinite(own := column_of(views, name)).any()), measured)
    simulated = (point.get("simulated_batches") or {}).get(measure.column)
    if simulated is None and measure in (STALL, BITRATE):  # without players, a plan's bitrate is exact
        simulated = point.get("steady_batches_s" if measure is STALL else "simulated_bitrate_mbps")
    long_run = None if point.get("departs_from_replay") else simulated
    arrivals = np.transpose([column_of(views, "start_s"), column_of(views, "video")]).round(5)
    schedule = point.get("schedule_digest") or hashlib.sha256(arrivals.tobytes()).hexdigest()
    return Sample(
        measured,
        replay,
        None if long_run is None else np.atleast_1d(np.array(long_run, float)),
        point.get("dir", schedule) if is_load_test(views) else schedule,  # two tests share no luck
        measure.episodes(views),
        overlap(views),
        point.get("simulated_views"),
    )


def estimate(
    points: Sequence[Mapping[str, Any]], tables: Sequence[pd.DataFrame], measure: Measure
) -> Estimate | None:
    """The figure to quote for the seeds of one experiment. None if their views don't give it."""
    if measure.statistic == "mean":
        return pooled([sample(*own, measure) for own in zip(points, tables, strict=True)])
    tails = [_long_run_tail(*own, measure) for own in zip(points, tables, strict=True)]
    if None not in tails:  # seeds may share their errors, so the mean of the ends is the safe interval
        value, low, high = np.mean(np.array(tails, float), axis=0).tolist()
        return Estimate(value, None if math.isnan(high) else (low, high), True)
    views = in_turn([_as_played(*own) for own in zip(points, tables, strict=True)])
    own = measure.of(views)
    return None if own is None else Estimate(own, measure.interval(views), False)


def in_turn(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Several runs' views as one table, in which each run's views arrive after the last's."""
    if len(tables) == 1:
        return tables[0]
    ends = np.cumsum([0, *(own["start_s"].max() + 1 if len(own) else 0 for own in tables)])
    shifted = [own.assign(start_s=own["start_s"] + end) for own, end in zip(tables, ends, strict=False)]
    return pd.concat(shifted, ignore_index=True)


def pooled(samples: Sequence[Sample], long_run: bool = True) -> Estimate | None:
    """The mean over seeds: of the long run if each has one, and else of the views. None with no view."""
    values = np.concatenate([each.measured for each in samples])
    if not len(values := values[np.isfinite(values)]):
        return None
    total = _long_run_sum(_weighted(samples, 1)) if long_run else None
    long_run = total is not None
    if not (total := total or _views_sum([_spread(samples)])):
        return Estimate(float(values.mean()), None, False)
    value, (below, above) = total.value, total.margins(1)
    low, high = value - below, value + above
    if values.min() >= 0 and not any(each.episodes.least_fall for each in samples):
        value, low, high = max(value, 0.0), max(low, 0.0), max(high, _RESOLUTION)
    return Estimate(value, (low, high), long_run)


def difference(a: Sequence[Sample], b: Sequence[Sample]) -> Difference | None:
    """a − b, where each side has a sample for each of its seeds. None if the views are too few."""
    a, b = (sorted(side, key=_played) for side in (a, b))
    paired = are_paired(a, b)
    total = _long_run_sum(_weighted(a, 1) + _weighted(b, -1))
    long_run = total is not None
    if not (total := total or _views_sum([_paired_spread(a, b)] if paired else [_spread(a), _spread(b)])):
        return None
    value, (below, above) = total.value, total.margins(1)
    found = Difference(value, (value - below, value + above), long_run, "undecided", paired, None)
    if value > below or value < -above:
        return replace(found, verdict="less" if value < 0 else "more")
    return replace(found, views_to_decide=_views_to_decide(total, max(len(own.measured) for own in (*a, *b))))


def are_paired(a: Sequence[Sample], b: Sequence[Sample]) -> bool:
    """Whether both sides played the same views."""
    return sorted(map(_played, a)) == sorted(map(_played, b))


def _views_to_decide(total: _Sum, views: int) -> int | None:
    """Twice the views at which the interval would leave zero, which gives about a four-in-five chance."""
    times = 1.0
    while (needed := 2 * views * times) <= _MOST_VIEWS_TO_DECIDE:
        if total.margins(times)[total.value < 0] < abs(total.value):
            return int(float(f"{needed:.2g}"))
        times *= 1.1
    return None


def _as_played(point: Mapping[str, Any], views: pd.DataFrame) -> pd.DataFrame:
    return as_replayed(views) if point.get("simulate_only") else views


def _played(each: Sample) -> tuple[str, int]:
    return each.schedule, len(each.measured)


def _spread(samples: Sequence[Sample], least_span: float = 1.0) -> Spread | None:
    rests = [each.episodes.rest for each in samples if each.episodes.rest is not None]
    episodes = Episodes(
        float(np.mean(rests)) if rests else None,
        max(each.episodes.least_fall for each in samples),
        max(each.episodes.least_rise for each in samples),
    )
    runs = [each.measured for each in samples]
    return spread(runs, episodes, max(each.overlap for each in samples), least_span)


def _paired_spread(a: Sequence[Sample], b: Sequence[Sample]) -> Spread | None:
    """Views that two points share are taken together, so that their common luck cancels."""
    gaps = [
        replace(one, measured=one.measured - other.measured, episodes=one.episodes.minus(other.episodes))
        for one, other in zip(a, b, strict=True)
    ]
    # While a queue lasts, so does a gap between two of them. Each side shows that more plainly than the gap.
    sides = (np.concatenate([each.measured for each in side]) for side in (a, b))
    return _spread(gaps, max(correlation_span(side[np.isfinite(side)]) for side in sides))


def _views_sum(spreads: list[Spread | None]) -> _Sum | None:
    """The first mean, less the second if there is one. The two are independent."""
    if None in spreads:
        return None
    first, *taken = filter(None, spreads)

    def margins(times: float) -> Interval:
        below, above = np.hypot.reduce([first.margins(times), *(own.margins(times)[::-1] for own in taken)])
        return max(float(below), _RESOLUTION), max(float(above), _RESOLUTION)

    return _Sum(first.mean - sum(each.mean for each in taken), margins)


def _weighted(samples: Sequence[Sample], sign: int) -> list[tuple[float, Sample]]:
    views = sum(len(each.measured) for each in samples)
    return [(sign * len(each.measured) / max(views, 1), each) for each in samples]


def _long_run_sum(terms: list[tuple[float, Sample]]) -> _Sum | None:
    """The weighted sum of long-run figures. None unless each sample has one."""
    simulations = [(weight, each.long_run) for weight, each in terms if each.long_run is not None]
    if len(simulations) < len(terms):
        return None
    excess, doubt, by_schedule = 0.0, 0.0, dict[tuple[str, int], Floats]()
    for weight, each in terms:
        values = each.measured - each.replay
        if np.isfinite(values).sum() < FEWEST_VIEWS:
            return None
        # In the long run the excess over the replay may stay as it is (a fixed delay) or grow with the
        # figure (a slow link). A run can't tell which: take the middle, and span both.
        luck = _luck(each)
        doubt += abs(weight * float(np.nanmean(values)) * (luck - 1) / 2)
        by_schedule[_played(each)] = by_schedule.get(_played(each), 0.0) + weight * values * (1 + luck) / 2
    parts = []
    for (schedule, _), values in by_schedule.items():
        if len(played := values[np.isfinite(values)]) < FEWEST_VIEWS:
            return None
        excess += float(played.mean())
        # While a queue lasts, so does an error in it. The replays show that more plainly than the errors do.
        series = [played, *(each.replay for _, each in terms if each.schedule == schedule)]
        parts.append(variance_of_mean(batch_means(played, _BATCHES), max(map(_correlation, series))))
    of_views = student_half_width(parts)

    simulated = np.sum(np.broadcast_arrays(*(weight * means for weight, means in simulations)), axis=0)
    # A simulation that has seen few episodes has too low a variance too, so it gets a wider margin.
    roughness = max(_half_width(means) / max(abs(means.mean()), _RESOLUTION) for _, means in simulations)
    of_simulation = _half_width(simulated) * (1 + min(roughness, 1))
    finest = max(FINEST_SHARE * abs(float(means.mean())) * (len(means) > 1) for _, means in simulations)
    most_growth = MOST_VIEWS / max(each.long_run_views or MOST_VIEWS for _, each in terms)

    def margins(times: float) -> Interval:
        """The simulation grows with the views only up to its limit, and an unexplained excess stays."""
        root, its_root = math.sqrt(times), math.sqrt(min(times, most_growth))
        half_width = math.hypot(of_views / root, of_simulation / its_root, _UNEXPLAINED * excess)
        half_width = max(half_width + doubt / root, finest, _RESOLUTION)
        return half_width, half_width

    return _Sum(excess + float(simulated.mean()), margins)


def _long_run_tail(
    point: Mapping[str, Any], views: pd.DataFrame, measure: Measure
) -> tuple[float, float, float] | None:
    """The long simulation's figure and ends, moved by what the measurement added, and widened by as much."""
    simulated = point.get(measure.long_run_key)
    if simulated is None or point.get("steady_s") is None or point.get("departs_from_replay"):
        return None
    own, replayed = measure.of(_as_played(point, views)), measure.of(as_replayed(views))
    excess = 0.0 if own is None or replayed is None else own - replayed
    low, high = point.get(measure.long_run_interval_key) or (math.nan, math.nan)
    ends = [simulated + excess, low + excess - abs(excess), high + excess + abs(excess)]
    value, low, high = np.clip(ends, 0, 1 if measure.unit == "%" else math.inf).tolist()
    return value, low, high


def _half_width(means: Floats) -> float:
    return student_half_width([variance_of_mean(means)])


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
