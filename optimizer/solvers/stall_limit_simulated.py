"""The highest bitrate within a stall limit, for routings that have no formula. Plans are tried by simulation.

Such a routing picks servers and streams itself, so what is left to choose is the quality mix and the number
of live streams.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.capacity import balance
from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.quality_mixes import alike, shortest_first
from optimizer.model.system import Floats, System
from optimizer.simulation.growth import NoLongRunError
from optimizer.simulation.long_run import chunks_per_view, simulate
from optimizer.solvers.starts import can_be_stable, overload_error

# Nearer to 1, queues take longer to settle than a trial lasts, and the trial would flatter the plan.
HIGHEST_LOAD = 0.97
_TRIAL_CHUNKS = 1_500_000
_TRIAL_VIEWS = (500, 30_000)
_TRIAL_SEED = 2**32  # apart from the seeds that users check a plan with
_RESOLUTION = 0.01  # of the bitrate

_PlanAt = Callable[[float], Plan]


def plan_by_simulation(
    system: System, routing: str, max_stall_s: float, progress: Callable[[str], None] = lambda stage: None
) -> Plan:
    """The plan of the highest mean bitrate whose simulated stall's whole interval is within the limit."""
    if not can_be_stable(system, "optimized"):
        raise overload_error(system, "optimized")
    views = int(np.clip(_TRIAL_CHUNKS / chunks_per_view(system), *_TRIAL_VIEWS))

    def is_within(plan_at: _PlanAt, bitrate_mbps: float) -> bool:
        try:
            trial = simulate(system, plan_at(bitrate_mbps), views, routing, _TRIAL_SEED)
        except NoLongRunError:
            return False
        progress(f"{bitrate_mbps:.2f} Mbit/s gives {trial.msd_s:.3g} s")
        return trial.msd_s == 0 or (trial.ci95_s is not None and trial.ci95_s[1] <= max_stall_s)

    best: Plan | None = None
    least_mbps, top_mbps = system.bitrates_mbps[[0, -1]].tolist()  # the least that would beat `best`
    for plan_at in _families(system):
        carried_mbps = _highest(partial(_is_carried, system, plan_at), least_mbps, top_mbps)
        found_mbps = carried_mbps and _highest(partial(is_within, plan_at), least_mbps, carried_mbps)
        if found_mbps:
            best, least_mbps = plan_at(found_mbps), found_mbps * (1 + 2 * _RESOLUTION)
    if best is None:
        raise InputError(
            f"With the routing {routing!r}, no plan was found with a mean stall within {max_stall_s:g} s "
            f"and a load within {HIGHEST_LOAD} at lambda = {system.mean_rate_per_s:g}, even at the lowest "
            "quality. Raise --max-stall, or lower --lambda."
        )
    return replace(best, server_access=balance(system, best)[0])


def _highest(holds: Callable[[float], bool], low: float, high: float) -> float | None:
    """The highest bitrate in the range for which something holds that is easier at lower ones."""
    if low > high or not holds(low):
        return None
    if holds(high):
        return high
    while high > low * (1 + _RESOLUTION):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _is_carried(system: System, plan_at: _PlanAt, bitrate_mbps: float) -> bool:
    return balance(system, plan_at(bitrate_mbps))[1] <= HIGHEST_LOAD


def _families(system: System) -> Iterator[_PlanAt]:
    """Ways to turn a mean bitrate into a plan, the simplest first."""
    mixes = [alike, shortest_first] if np.ptp(system.lengths) else [alike]
    for doublings in range(int(system.streams.max() - 1).bit_length() + 1):
        for mix in mixes:
            yield partial(_plan_at, system, 2**doublings, mix)


def _plan_at(system: System, live: int, mix: Callable[[System, float], Floats], bitrate_mbps: float) -> Plan:
    """At most `live` equal streams on a server, and each video on the two qualities round its bitrate."""
    even = uniform_plan(replace(system, streams=system.streams.clip(max=live)))
    off = (0, system.streams.max() - even.stream_weights.shape[1])
    return replace(
        even,
        policy="optimized",
        stream_choice=np.pad(even.stream_choice, ((0, 0), (0, 0), off)),
        stream_weights=np.pad(even.stream_weights, ((0, 0), off)),
        quality_choice=mix(system, bitrate_mbps),
    )
