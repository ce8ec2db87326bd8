"""The long simulation that a point is set beside, sized by the point and by what its routing costs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimizer.model.plan import Plan, mean_bitrate_mbps
from optimizer.model.system import Floats, System
from optimizer.routing.rules import PLAN_ROUTING
from optimizer.schedule import Schedule, poisson_schedule
from optimizer.simulation.growth import NoLongRunError, check_growth
from optimizer.simulation.intervals import Interval, mean_interval
from optimizer.simulation.long_run import check_load, played
from optimizer.simulation.simulator import Simulator

BATCHES = 20
FINEST_SHARE = 0.01  # of a long-run figure: about what an error of 0.1% in a metered rate makes of it
_TIMES_THE_VIEWS = (5, 20, 2000)  # too few to be of use; worth a wait; plenty
MOST_VIEWS = 4_000_000
_FEWEST_SHARED_VIEWS = 5000
_NO_STALL_S = 0.01
_LONGEST_WAIT_S = 20.0
_SHARE_OF_PLAY = 0.05 / 20  # a twentieth of the time that the point takes at speed-up 20
_ALLOWANCE_S = (0.2, 60.0)
_OWN_SEEDS = 2**40  # so that the long run does not begin with the point's own views


class LongRunCase(NamedTuple):
    """What a point plays its views through."""

    system: System
    plan: Plan
    routing: str = PLAN_ROUTING


@dataclass(frozen=True, eq=False)
class Reference:
    """A long simulation. The schedule and the stalls include its warm-up, and the figures do not."""

    msd_s: float
    mean_bitrate_mbps: float
    schedule: Schedule = field(repr=False)
    stall_s: Floats = field(repr=False)
    player_figures: dict[str, Floats] = field(repr=False)  # each view's others, where viewers have players

    @cached_property
    def player_batches(self) -> dict[str, Floats]:
        """Like `batches_s`, for the figures of players."""
        figures = {name: values for name, values in self.player_figures.items() if name != "played_s"}
        return {name: values.reshape(BATCHES, -1).mean(axis=1) for name, values in figures.items()}

    @property
    def settled_s(self) -> Floats:
        """The stalls after the warm-up."""
        return self.stall_s[np.argmax(self.schedule.measured) :]

    @cached_property
    def ci95_s(self) -> Interval | None:
        """A 95% interval for the long-run mean stall."""
        return mean_interval(self.settled_s)

    @cached_property
    def batches_s(self) -> Floats:
        """The mean stall in each of a few equal parts, which give intervals of sums and differences."""
        return self.settled_s.reshape(BATCHES, -1).mean(axis=1)

    def batches_on(self, similar: LongRunCase) -> Floats:
        """`batches_s` for a case whose links differ a little, at a fifth of the cost of its own long run.

        It plays the first of the same views. On those, the ratio of the two cases' stalls is far steadier
        than either one's mean. What the ratio leaves unexplained stays in the batches, as scatter.
        """
        check_load(*similar)
        settled = len(self.settled_s)
        count = min(max(settled // 5, _FEWEST_SHARED_VIEWS), settled) // BATCHES * BATCHES
        stop = len(self.stall_s) - settled + count
        stall_s, _ = Simulator(*similar).play(stretch(self.schedule, 0, stop))
        check_growth(similar.system, similar.routing, stall_s)
        theirs, ours = (
            of[stop - count : stop].reshape(BATCHES, -1).mean(axis=1) for of in (stall_s, self.stall_s)
        )
        ratio = (theirs.mean() + _NO_STALL_S) / (ours.mean() + _NO_STALL_S)
        return ratio * (self.batches_s - ours) + theirs


def reference(case: LongRunCase, views: int, seed: int) -> Reference:
    """The long run for a point of this many views. Cases with one seed get the same arrivals.

    NoLongRunError says why there is none: queues grow, or a long enough simulation is too slow.
    """
    check_load(*case)
    simulator = Simulator(*case)
    count = reference_views(case.system, simulator, views)
    if not is_long_enough(count, views):
        raise NoLongRunError(
            f"A simulation much longer than the point's {views:,} views would take too long under the "
            f"routing {case.routing!r}, so the point's own mean is the best figure for the long run."
        )
    schedule = poisson_schedule(case.system, count, seed + _OWN_SEEDS, max(count // 20, 200))
    figures = played(case.system, simulator, schedule)
    stall_s = figures.pop("stall_s")
    check_growth(case.system, case.routing, stall_s)
    figures = {name: values[-count:] for name, values in figures.items()} if case.system.has_players else {}
    bitrate_mbps = figures["bitrate_mbps"].mean() if figures else mean_bitrate_mbps(case.system, case.plan)
    return Reference(float(stall_s[-count:].mean()), float(bitrate_mbps), schedule, stall_s, figures)


def is_long_enough(simulated: int, views: int) -> bool:
    """Whether a simulation of so many views is a long run for a point of these."""
    return simulated >= _TIMES_THE_VIEWS[0] * views


def reference_views(system: System, simulator: Simulator, views: int) -> int:
    """How many views the long run of a point has."""
    _, worth_a_wait, plenty = (times * max(views, 50) for times in _TIMES_THE_VIEWS)
    cost_s = simulator.view_cost_s
    affordable = max(allowance_s(system, views) / cost_s, min(worth_a_wait, _LONGEST_WAIT_S / cost_s))
    return int(min(affordable, plenty, MOST_VIEWS)) // BATCHES * BATCHES


def allowance_s(system: System, views: int) -> float:
    """The computing time that one step of a point's preparation may take."""
    rate_per_s = float(system.rates_per_s.sum())
    return float(np.clip(_SHARE_OF_PLAY * views / rate_per_s, *_ALLOWANCE_S)) if rate_per_s else 0.0


def stretch(schedule: Schedule, first: int, stop: int) -> Schedule:
    """These views of a schedule, at the times that they have in it."""
    return Schedule(**{name: column[first:stop] for name, column in vars(schedule).items()})
