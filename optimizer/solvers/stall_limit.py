"""The plan with the highest mean bitrate whose estimated stall is within a limit.

The bound has a gradient and the estimate has none. So the bound proposes plans along two paths of rising
quality, the estimate says how far each may go, and the better is then tuned on the estimate itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optimizer.analytic.estimate import estimate
from optimizer.inputs.errors import InputError
from optimizer.model.plan import Plan, mean_bitrate_mbps
from optimizer.model.projection import step_within
from optimizer.model.system import Floats, System
from optimizer.solvers import local
from optimizer.solvers.objective import Objective, plan_of
from optimizer.solvers.objective_value import Variables
from optimizer.solvers.starts import PINNED, stable_start

_PRICE_RANGE = (-3.0, 4.0)  # log10 of the seconds of bound that 1 Mbit/s is worth
_PRICE_STEPS = 8
_BLEND_STEPS = 10
_CLOSE_ENOUGH = 0.995  # of the limit
_TUNING_BUDGET = 20_000  # estimates × videos
_MOST_TUNING_TRIALS = 40


class _Candidate(NamedTuple):
    point: Variables
    stall_s: float
    bitrate_mbps: float


def plan_within(system: System, policy: str, max_stall_s: float, progress: Callable[[str], None]) -> Plan:
    """The plan of the highest mean bitrate found whose estimated mean stall is within the limit."""
    search = _Search(system, policy, max_stall_s, progress)
    floor = search.least_stall()
    if floor.stall_s > max_stall_s:
        raise InputError(
            f"No plan was found with a mean stall within {max_stall_s:g} s at lambda = "
            f"{system.mean_rate_per_s:g}: the least is {floor.stall_s:.3g} s. "
            "Raise --max-stall, or lower --lambda."
        )
    paths = (search.up_the_ladder(floor), search.up_in_price(floor))
    reached = [(search.furthest(within, beyond, replan=True), beyond) for within, beyond in paths]
    best, beyond = max(reached, key=lambda end: end[0].bitrate_mbps)
    if not np.array_equal(best.point.b, beyond):
        best = search.furthest(search.tuned(best), beyond, replan=False)
    return plan_of(system, best.point, policy)


class _Search:
    def __init__(self, system: System, policy: str, limit_s: float, progress: Callable[[str], None]) -> None:
        self._system, self._limit_s, self._progress = system, limit_s, progress
        self._pinned = PINNED[policy]
        self._start = stable_start(system, policy)
        self._stall_only = Objective(replace(system, theta=0.0))

    def least_stall(self) -> _Candidate:
        floor = self._judged(local.solve(self._stall_only, self._start, self._pinned).point)
        return floor if floor.stall_s <= self._limit_s else self.tuned(floor)

    def up_the_ladder(self, within: _Candidate) -> tuple[_Candidate, Floats]:
        """All videos at one quality: the highest within the limit, and the b of the next."""
        for rung in np.eye(self._system.qualities)[min(1, self._system.qualities - 1) :]:
            b = np.tile(rung, (self._system.videos, 1))
            candidate = self._replanned(within.point, b)
            if candidate.stall_s > self._limit_s:
                break
            within = candidate
        return within, b

    def up_in_price(self, within: _Candidate) -> tuple[_Candidate, Floats]:
        """Pay more and more for bitrate: the last plan within the limit, and the b of the first beyond it."""
        system, (low, high) = self._system, _PRICE_RANGE
        bitrates = np.tile(system.bitrates_mbps, (system.videos, 1))
        beyond = np.tile(np.eye(system.qualities)[-1], (system.videos, 1))
        for _ in range(_PRICE_STEPS):
            price = (low + high) / 2
            objective = Objective(replace(system, theta=1 / (1 + 10**-price)), reward=bitrates)
            candidate = self._judged(local.solve(objective, self._all_live(within.point), self._pinned).point)
            if candidate.stall_s <= self._limit_s:
                low, within = price, max(within, candidate, key=lambda one: one.bitrate_mbps)
            else:
                high, beyond = price, candidate.point.b
        return within, beyond

    def furthest(self, within: _Candidate, beyond: Floats, replan: bool) -> _Candidate:
        """Blend b towards `beyond` until the estimate meets the limit."""
        first, low, high = within, 0.0, 1.0
        if np.array_equal(first.point.b, beyond):
            return within
        for _ in range(_BLEND_STEPS):
            if within.stall_s >= _CLOSE_ENOUGH * self._limit_s:
                break
            part = (low + high) / 2
            b = (1 - part) * first.point.b + part * beyond
            candidate = (
                self._replanned(within.point, b) if replan else self._judged(within.point._replace(b=b))
            )
            if candidate.stall_s <= self._limit_s:
                low, within = part, candidate
            else:
                high = part
        return max(first, within, key=lambda one: one.bitrate_mbps)

    def tuned(self, best: _Candidate) -> _Candidate:
        """Lower the estimate at the same b, by trying changes to server access and stream counts."""
        trials = min(_TUNING_BUDGET // self._system.videos, _MOST_TUNING_TRIALS)
        for size in (0.2, 0.1, 0.05, 0.025):
            for change in self._changes(size):
                while trials > 0:
                    point = change(best.point)
                    if np.allclose(point.q, best.point.q) and np.array_equal(point.m, best.point.m):
                        break
                    trials -= 1
                    candidate = self._judged(point)
                    if not candidate.stall_s < best.stall_s:
                        break
                    best = candidate
        return best

    def _changes(self, size: float) -> Iterator[Callable[[Variables], Variables]]:
        system = self._system

        def more_streams(count: int) -> Callable[[Variables], Variables]:
            return lambda point: point._replace(m=np.clip(point.m + count, 1, system.streams[:, None]))

        def more_access(move: Floats) -> Callable[[Variables], Variables]:
            return lambda point: point._replace(q=step_within(point.q, move[system.placement], system.k))

        if "m" not in self._pinned:
            yield from (more_streams(-1), more_streams(1))
        if "q" not in self._pinned:
            for rate in np.unique(system.link_mbps):
                yield from (more_access(sign * size * (system.link_mbps == rate)) for sign in (1, -1))

    def _replanned(self, near: Variables, b: Floats) -> _Candidate:
        """The least bound with this b."""
        starts = (self._all_live(near)._replace(b=b), self._start._replace(b=b))
        start = local.best(local.evaluate(self._stall_only, point) for point in starts)
        return self._judged(local.solve(self._stall_only, start.point, self._pinned + "b").point)

    def _all_live(self, point: Variables) -> Variables:
        return point._replace(m=self._start.m)

    def _judged(self, point: Variables) -> _Candidate:
        plan = plan_of(self._system, point, "")
        candidate = _Candidate(point, estimate(self._system, plan), mean_bitrate_mbps(self._system, plan))
        self._progress(f"{candidate.bitrate_mbps:.2f} Mbit/s gives {candidate.stall_s:.3g} s")
        return candidate
