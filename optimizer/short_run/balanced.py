"""Chooses a short schedule on which each case's figures are near its long run's."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.system import Floats, System
from optimizer.schedule import Schedule, check_views, default_warmup, poisson_schedule
from optimizer.short_run.reference import LongRunCase, Reference, allowance_s, reference, stretch
from optimizer.simulation.growth import NoLongRunError
from optimizer.simulation.long_run import played
from optimizer.simulation.simulator import Simulator

_LEAST_VIEWS = 10  # clients and connections have to warm up too
_SHORTFALL, _SHORTFALL_S = 0.02, 0.002
_LONGEST_STRETCH = 6000
_STRETCHES = (5, 200)


def needed_warmup(simulator: Simulator, long_run: Reference, views: int) -> int:
    """The warm-up that leaves the mean of these views under 2% short, up to twice their number.

    Stretches of the long run are played again from empty queues. The stall that their views are spared, by
    their place in the stretch, is what a run with no warm-up would lack.
    """
    length, settled = min(3 * views, _LONGEST_STRETCH), len(long_run.settled_s)
    count = min(settled // 4 // length, _STRETCHES[1])
    if count < _STRETCHES[0]:
        return default_warmup(views)
    lacking_s = np.zeros(length)
    for first in range(len(long_run.stall_s) - count * length, len(long_run.stall_s), length):
        stall_s, _ = simulator.play(stretch(long_run.schedule, first, first + length))
        lacking_s += (long_run.stall_s[first : first + length] - stall_s) / count
    shortfall_s = lacking_s[::-1].cumsum()[::-1] / views
    is_enough = np.append(shortfall_s <= max(_SHORTFALL * long_run.msd_s, _SHORTFALL_S), True)
    return min(max(int(is_enough.argmax()), _LEAST_VIEWS), 2 * views)


_CANDIDATES = (20, 1000)
_WHOLE_DRAWS = 0.05  # the share of the candidates that are drawn afresh, before stretches are
_STOCK = 10_000
_CALL_S = 1e-4  # what playing a candidate costs beside its views
_SLOWER = 0.96
_NEAR_ENOUGH = 1.0  # the sum of a case's squared gaps, each in units of its tolerance
# Tolerances: a share of the long-run figure, and the least in the figure's own unit.
_MEAN, _SLOWER_MEAN, _P95, _STALLED = (0.02, 0.002), (0.04, 0.004), (0.1, 0.05), (0.1, 0.03)
_BITRATE, _PLAYERS = (0.01, 0.0), (0.03, 0.02)  # the last is for rebuffering, start-up, switches and QoE
_RATE = 0.03


@dataclass(frozen=True, eq=False)
class Balanced:
    """A schedule, and how it was chosen."""

    schedule: Schedule
    candidates: int  # how many were tried
    warmup: int
    worst_gap: float | None  # between a case's mean stall and its long run's, as a share of that or of 0.1 s


def balanced_schedule(
    cases: Sequence[LongRunCase], views: int, seed: int, warmup: int | None = None
) -> Balanced:
    """The most typical schedule found for these cases, which must have the same request rates and edges.

    With no `warmup`, it is what the slowest case needs. A case that has no long run is left out of the
    choice, and with no other the schedule is the random one. The same arguments give the same schedule.
    """
    check_views(views)
    system = _shared_system(cases)
    targets = [target for case in cases if (target := _target(LongRunCase(*case), views, seed))]
    if warmup is None:
        warmup = max((target.warmup for target in targets), default=default_warmup(views))
    best = poisson_schedule(system, views, seed, warmup)
    if not targets:
        return Balanced(best, 1, warmup, None)

    cost_s = sum(_CALL_S + 2 * len(best) * target.simulator.view_cost_s for target in targets)
    most = int(np.clip(2 * len(targets) * allowance_s(system, views) / cost_s, *_CANDIDATES))
    draws = _Draws(system, seed)
    least, tried = _distance(system, targets, best, np.inf), 1
    while tried < most and least > _NEAR_ENOUGH * len(targets):
        length = len(best) if tried < _WHOLE_DRAWS * most else round((len(best) / 2) ** draws.random.random())
        candidate, tried = draws.redrawn(best, max(length, 1)), tried + 1
        if (distance := _distance(system, targets, candidate, least)) < least:
            best, least = candidate, distance
    return Balanced(best, tried, warmup, max(target.mean_gap(best) for target in targets))


class _Target:
    """One case's long-run figures, and how far a schedule's are from them."""

    def __init__(self, case: LongRunCase, views: int, seed: int) -> None:
        long_run = reference(case, views, seed)
        self.simulator, self._views, self._system = Simulator(*case), views, case.system
        self.warmup = needed_warmup(self.simulator, long_run, views)
        self._msd_s = long_run.msd_s
        self._means = {name: float(means.mean()) for name, means in long_run.player_batches.items()}
        self._means["bitrate_mbps"] = long_run.mean_bitrate_mbps
        self._p95_s, self._stalled = _tail(long_run.settled_s)
        # Real links are seldom quite as planned, so the schedule should be typical on slower ones too.
        slower = case._replace(system=replace(case.system, link_mbps=case.system.link_mbps * _SLOWER))
        self._slower: Simulator | None = None
        with contextlib.suppress(NoLongRunError):
            self._slower_msd_s = float(long_run.batches_on(slower).mean())
            self._slower = Simulator(*slower)

    def distance(self, schedule: Schedule) -> float:
        figures = played(self._system, self.simulator, schedule)
        stall_s = figures["stall_s"][-self._views :]
        p95_s, stalled = _tail(stall_s)
        return (
            _gap(stall_s.mean(), self._msd_s, *_MEAN)
            + _gap(p95_s, self._p95_s, *_P95)
            + _gap(stalled, self._stalled, *_STALLED)
            + sum(
                _gap(
                    figures[name][-self._views :].mean(),
                    mean,
                    *(_BITRATE if name == "bitrate_mbps" else _PLAYERS),
                )
                for name, mean in self._means.items()
            )
        )

    def distance_when_slower(self, schedule: Schedule) -> float:
        if self._slower is None:
            return 0.0
        return _gap(self._slower.play(schedule)[0][-self._views :].mean(), self._slower_msd_s, *_SLOWER_MEAN)

    def mean_gap(self, schedule: Schedule) -> float:
        mean_s = self.simulator.play(schedule)[0][-self._views :].mean()
        return float(abs(mean_s - self._msd_s) / max(self._msd_s, 0.1))


def _target(case: LongRunCase, views: int, seed: int) -> _Target | None:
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
    return float((found - wanted) / max(share * abs(wanted), least)) ** 2


def _tail(stall_s: Floats) -> tuple[float, float]:
    """The 95th percentile, and the share of views that stall."""
    place = int(0.95 * len(stall_s))
    return float(np.partition(stall_s, place)[place]), np.count_nonzero(stall_s) / len(stall_s)


class _Draws:
    """An endless supply of Poisson views, none of which is used twice."""

    def __init__(self, system: System, seed: int) -> None:
        self._system, self.random = system, np.random.default_rng([seed, 1])
        self._stock: list[np.ndarray] = []

    def redrawn(self, schedule: Schedule, length: int) -> Schedule:
        """The schedule with one stretch of views, and the gaps before them, replaced by new ones."""
        if not self._stock or len(self._stock[0]) < length:
            fresh = poisson_schedule(self._system, length + _STOCK, int(self.random.integers(2**53)), 0)
            self._stock = [column[1:] for column in _columns(fresh)]  # the first view has no gap
        first, columns = int(self.random.integers(len(schedule) - length + 1)), _columns(schedule)
        for column, stock in zip(columns, self._stock, strict=True):
            column[first : first + length] = stock[:length]
        self._stock = [column[length:] for column in self._stock]
        gaps_s, video, edge, seed = columns
        gaps_s[0] = 0
        return Schedule(gaps_s.cumsum(), video, edge, seed, schedule.measured)


def _columns(schedule: Schedule) -> list[np.ndarray]:
    """Copies of the gap before each view, and of its video, edge and seed."""
    gaps_s = schedule.start_s.copy()
    gaps_s[1:] -= schedule.start_s[:-1]
    return [gaps_s, schedule.video.copy(), schedule.edge.copy(), schedule.seed.copy()]


def _shared_system(cases: Sequence[LongRunCase]) -> System:
    first, *others = (case[0] for case in cases)
    if any(
        each.edges != first.edges or not np.array_equal(each.rates_per_s, first.rates_per_s)
        for each in others
    ):
        raise InputError("Only points with the same request rates and edges can share a schedule.")
    return first
