"""The search for one design's limit, by simulation.

Each trial has the plan that `run` would make for its load, and plays more views until its 95% intervals
decide. Plans cost more than views, so the last plan is tried at other loads to aim the next trial.
"""

import math
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import pandas as pd

from analysis.runs.capacity import Trial, trial_of
from analysis.statistics.requirements import Requirement, judge_point, judge_views
from optimizer.model.plan import Plan, mean_bitrate_mbps
from optimizer.model.system import System
from optimizer.simulation.growth import NoLongRunError
from optimizer.simulation.long_run import needs_every_segment, simulate_views
from optimizer.simulation.simulator import Simulator, chunks_per_view
from optimizer.solvers.starts import OverloadError

WIDEST = 1.05  # `fails` over `holds`
_SPAN = 1.049  # what is aimed for, so that rounding can't pass WIDEST
_FIRST, _LIGHTEST = 0.9, 0.001  # of the load that fills the links
_HALVING_DOWN_TO = 0.15  # of the same. A plan changes with its load, so no longer step is taken above this
_MOST_TRIALS, _MOST_AIMED = 24, 6
_TRIAL_S = 8.0  # of simulation, roughly
_EVENT_LOOP_S = 4e-6  # for a chunk
_FEWEST_VIEWS, _MOST_VIEWS = 2_000, 3_200_000
_AIMING_VIEWS = (10_000, 100_000)
_SEED = 2**32  # apart from the seeds that users check an answer with


class LoadSearch:
    """`plan_for` makes the design's plan for a system, and `full_load` is the lambda that fills its links."""

    def __init__(
        self,
        system: System,
        plan_for: Callable[[System], Plan],
        full_load: float,
        routing: str,
        requirements: Sequence[Requirement],
        seed: int,
        most_views: int | None = None,
    ) -> None:
        self.trials: list[Trial] = []
        self.bitrates_mbps: dict[float, float] = {}  # by load
        self._system, self._plan_for, self._full_load, self._routing = system, plan_for, full_load, routing
        self._requirements, self._seed, self._most_views = requirements, _SEED + seed, most_views
        self._columns = {column for each in requirements for column in each.measure.columns}
        self._last_plan: Plan | None = None

    @property
    def holds(self) -> float | None:
        """The highest load that met the requirements."""
        return max((trial["load"] for trial in self.trials if trial["meets"]), default=None)

    @property
    def failure(self) -> Trial | None:
        """The lightest trial above that which broke them."""
        above = (trial for trial in self.trials if trial["load"] > (self.holds or 0))
        return min((trial for trial in above if trial["meets"] is False), key=_load, default=None)

    def run(self, progress: Callable[[str], None]) -> None:
        """Try loads until the two ends are close, or the views can tell no more."""
        load: float | None = _down(_FIRST * self._full_load)
        while load and load not in map(_load, self.trials) and len(self.trials) < _MOST_TRIALS:
            progress(f"trying lambda = {load:g}")
            self.trials.append(self._trial(load))
            load = self._next_load()

    def _trial(self, load: float) -> Trial:
        system = self._system.at_rate(load)
        try:
            plan = self._last_plan = self._plan_for(system)
            most = self._affordable_views(plan)
            for views in [*(size for size in (most // 16, most // 4) if size >= _FEWEST_VIEWS), most]:
                table = self._simulated(system, plan, views)
                if (judgement := judge_views(self._requirements, table)).meets is not None:
                    break
        except (OverloadError, NoLongRunError):
            return trial_of(load, judge_point(self._requirements, {"overloaded": True}, None), 0)
        played_mbps = float(table["bitrate_mbps"].mean())
        self.bitrates_mbps[load] = played_mbps if system.has_players else mean_bitrate_mbps(system, plan)
        return trial_of(load, judgement, views)

    def _next_load(self) -> float | None:
        holds, fails = self.holds or 0.0, self.failure["load"] if self.failure else math.inf
        if fails <= WIDEST * holds:
            return None
        if unsure := [load for load in map(_load, self.trials) if holds < load < fails]:
            return self._beside(min(unsure), max(unsure), holds, fails)
        high = min(fails, self._full_load)
        if (
            holds * _SPAN >= high
        ):  # the links are full next, unless a proxy spares them more than was reckoned
            return _down(holds * (_SPAN if holds < high else 2))
        if not holds:
            if high <= _LIGHTEST * self._full_load:
                return None
            low = high / 2 if high > _HALVING_DOWN_TO * self._full_load else _LIGHTEST * self._full_load
            return _down(low if (aim := self._aim(low, high)) is None else max(aim / _SPAN**0.5, low))
        if (aim := self._aim(holds, high)) is None:
            aim = math.sqrt(holds * high)
        # Trials stand to either side of the limit, since one right on it can't be decided.
        if aim < holds * _SPAN**0.7:
            return _down(holds * _SPAN)
        return _up(fails / _SPAN if aim > fails / _SPAN**0.7 else aim / _SPAN**0.5)

    def _beside(self, lowest: float, highest: float, holds: float, fails: float) -> float | None:
        """A load just outside those that could not be decided. The step grows with their range."""
        if highest < _down(holds * _SPAN):
            return _down(holds * _SPAN)
        if math.isfinite(fails) and lowest > _up(fails / _SPAN):
            return _up(fails / _SPAN)
        step = max(_SPAN**0.5, highest / lowest)
        below, above = _up(max(lowest / step, _LIGHTEST * self._full_load)), _down(highest * step)
        return below if holds * 1.01 < below < lowest else above if above * 1.01 < fails else None

    def _aim(self, low: float, high: float) -> float | None:
        """The limit in this range under the last plan. None where views are dear, or aiming has not paid."""
        plan = self._last_plan
        if plan is None or len(self.trials) > _MOST_AIMED:
            return None
        views = min(self._affordable_views(plan) // 32, _AIMING_VIEWS[1])
        if views < _AIMING_VIEWS[0]:
            return None
        while high > 1.01 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self._seems_to_hold(middle, plan, views) else (low, middle)
        return math.sqrt(low * high)

    def _seems_to_hold(self, load: float, plan: Plan, views: int) -> bool:
        try:
            table = self._simulated(self._system.at_rate(load), plan, views)
        except NoLongRunError:
            return False
        figures = [(each, each.measure.of(table)) for each in self._requirements]
        return all(figure is not None and each.allows(figure) for each, figure in figures)

    def _simulated(self, system: System, plan: Plan, views: int) -> pd.DataFrame:
        columns = simulate_views(system, plan, views, self._routing, self._seed, self._columns)
        return pd.DataFrame({**columns, "failed": False}, copy=False)

    def _affordable_views(self, plan: Plan) -> int:
        if self._most_views:
            return self._most_views
        cost_s = Simulator(self._system, plan, self._routing).view_cost_s
        if needs_every_segment(self._system, self._columns) and not self._system.has_players:
            cost_s = max(cost_s, _EVENT_LOOP_S * chunks_per_view(self._system))
        return min(max(int(_TRIAL_S / cost_s), _FEWEST_VIEWS), _MOST_VIEWS)


def _load(trial: Trial) -> float:
    return trial["load"]


def _down(load: float) -> float:
    """To three digits, so that the load that is printed is the one that was tried."""
    return float(Context(3, ROUND_FLOOR).create_decimal_from_float(load))


def _up(load: float) -> float:
    return float(Context(3, ROUND_CEILING).create_decimal_from_float(load))
