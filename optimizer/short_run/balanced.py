"""Chooses a short schedule on which each case's figures are near its long run's. See docs/estimate.md."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.system import Floats, System
from optimizer.schedule import Schedule, check_views, default_warmup, poisson_schedule
from optimizer.short_run.reference import Case, allowance_s, reference
from optimizer.short_run.warmup import needed_warmup
from optimizer.simulation.growth import NoLongRunError
from optimizer.simulation.simulator import Simulator

_CANDIDATES = (20, 1000)
_WHOLE_DRAWS = 0.05  # the share of the candidates that are drawn afresh, before stretches are
_CALL_S = 1e-4  # what playing a candidate costs beside its views
_SLOWER = 0.96
_NEAR_ENOUGH = 1.0  # the sum of a case's squared gaps, each in units of its tolerance
# Tolerances: a share of the long-run figure, and the least in the figure's own unit.
_MEAN, _SLOWER_MEAN, _P95, _STALLED, _BITRATE = (0.02, 0.002), (0.04, 0.004), (0.1, 0.05), (0.1, 0.03), 0.01
_RATE = 0.03


@dataclass(frozen=True, eq=False)
class Balanced:
    """A schedule, and how it was chosen."""

    schedule: Schedule
    candidates: int  # how many were tried
    warmup: int
    worst_gap: float | None  # between a case's mean stall and its long run's, as a share of that or of 0.1 s


def balanced_schedule(cases: Sequence[Case], views: int, seed: int, warmup: int | None = None) -> Balanced:
    """The most typical schedule found for these cases, which must have the same request rates and edges.

    With no `warmup`, it is what the slowest case needs. A case that has no long run is left out of the
    choice, and with no other the schedule is the random one. The same arguments give the same schedule.
    """
    check_views(views)
    system = _shared_system(cases)
    targets = [target for case in cases if (target := _target(Case(*case), views, seed))]
    if warmup is None:
        warmup = max((target.warmup for target in targets), default=default_warmup(views))
    best = poisson_schedule(system, views, seed, warmup)
    if not targets:
        return Balanced(best, 1, warmup, None)

    cost_s = sum(_CALL_S + 2 * len(best) * target.simulator.view_cost_s for target in targets)
    most = int(np.clip(2 * len(targets) * allowance_s(system, views) / cost_s, *_CANDIDATES))
    random = np.random.default_rng([seed, views])
    least, tried = _distance(system, targets, best, np.inf), 1
    while tried < most and least > _NEAR_ENOUGH * len(targets):
        length = len(best) if tried < _WHOLE_DRAWS * most else round((len(best) / 2) ** random.random())
        candidate, tried = _redrawn(system, best, max(length, 1), random), tried + 1
        if (distance := _distance(system, targets, candidate, least)) < least:
            best, least = candidate, distance
    return Balanced(best, tried, warmup, max(target.mean_gap(best) for target in targets))


class _Target:
    """One case's long-run figures, and how far a schedule's are from them."""

    def __init__(self, case: Case, views: int, seed: int) -> None:
        long_run = reference(case, views, seed)
        self.simulator, self._views, self._bitrates_mbps = Simulator(*case), views, case.system.bitrates_mbps
        self.warmup = needed_warmup(self.simulator, long_run, views)
        self._msd_s, self._bitrate_mbps = long_run.msd_s, long_run.mean_bitrate_mbps
        self._p95_s, self._stalled = _tail(long_run.settled_s)
        # Real links are seldom quite as planned, so the schedule should be typical on slower ones too.
        slower = case._replace(system=replace(case.system, link_mbps=case.system.link_mbps * _SLOWER))
        self._slower: Simulator | None = None
        with contextlib.suppress(NoLongRunError):
            self._slower_msd_s = float(long_run.batches_on(slower).mean())
            self._slower = Simulator(*slower)

    def distance(self, schedule: Schedule) -> float:
        stall_s, quality = self.simulator.play(schedule)
        stall_s, quality = stall_s[-self._views :], quality[-self._views :]
        p95_s, stalled = _tail(stall_s)
        return (
            _gap(stall_s.mean(), self._msd_s, *_MEAN)
            + _gap(p95_s, self._p95_s, *_P95)
            + _gap(stalled, self._stalled, *_STALLED)
            + _gap(self._bitrates_mbps[quality].mean(), self._bitrate_mbps, _BITRATE)
        )

    def distance_when_slower(self, schedule: Schedule) -> float:
        if self._slower is None:
            return 0.0
        return _gap(self._slower.play(schedule)[0][-self._views :].mean(), self._slower_msd_s, *_SLOWER_MEAN)

    def mean_gap(self, schedule: Schedule) -> float:
        mean_s = self.simulator.play(schedule)[0][-self._views :].mean()
        return float(abs(mean_s - self._msd_s) / max(self._msd_s, 0.1))


def _target(case: Case, views: int, seed: int) -> _Target | None:
    try:
        return _Target(case, views, seed)
    except NoLongRunError:
        return None


def _distance(system: System, targets: list[_Target], schedule: Schedule, limit: float) -> float:
    """The sum of all squared gaps. It stops once past the limit, as most candidates soon are."""
    expected_s = (len(schedule) - 1) / system.rates_per_s.sum()
    total = _gap(schedule.start_s[-1], expected_s, _RATE, 1e-9)
    for part in [each.distance for each in targets] + [each.distance_when_slower for each in targets]:
        if total >= limit:
            break
        total += part(schedule)
    return total


def _gap(found: float, wanted: float, share: float, least: float = 0.0) -> float:
    return float((found - wanted) / max(share * wanted, least)) ** 2


def _tail(stall_s: Floats) -> tuple[float, float]:
    """The 95th percentile, and the share of views that stall."""
    place = int(0.95 * len(stall_s))
    return float(np.partition(stall_s, place)[place]), np.count_nonzero(stall_s) / len(stall_s)


def _redrawn(system: System, schedule: Schedule, length: int, random: np.random.Generator) -> Schedule:
    """The schedule with one stretch of views, and the gaps before them, replaced by a new Poisson draw."""
    fresh = poisson_schedule(system, length + 1, int(random.integers(2**53)), 0)
    first = int(random.integers(len(schedule) - length + 1))

    def spliced(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.concatenate([old[:first], new[-length:], old[first + length :]])

    start_s = spliced(np.diff(schedule.start_s, prepend=0.0), np.diff(fresh.start_s)).cumsum()
    drawn = {
        name: spliced(getattr(schedule, name), getattr(fresh, name)) for name in ("video", "edge", "seed")
    }
    return replace(schedule, start_s=start_s - start_s[0], **drawn)


def _shared_system(cases: Sequence[Case]) -> System:
    first, *others = (case[0] for case in cases)
    if any(
        each.edges != first.edges or not np.array_equal(each.rates_per_s, first.rates_per_s)
        for each in others
    ):
        raise InputError("Only points with the same request rates and edges can share a schedule.")
    return first
