"""Simulation: a given schedule view by view (`replay`), or the long-run mean stall (`simulate`)."""

from dataclasses import dataclass

from optimizer.inputs.errors import InputError
from optimizer.model.capacity import balance
from optimizer.model.load import max_load
from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, Ints, System
from optimizer.routing.loading import resolve
from optimizer.routing.rules import PLAN_ROUTING, follows_plan
from optimizer.schedule import Schedule, check_views, poisson_schedule
from optimizer.simulation.event_loop import Fault, Replay, replay, routing_table
from optimizer.simulation.intervals import mean_interval

__all__ = [
    "Fault",
    "Replay",
    "Simulation",
    "check_load",
    "chunks_per_view",
    "replay",
    "routing_table",
    "simulate",
]

# Each is of the order of an hour's work.
MOST_COMPILED_CHUNKS = 2e11
MOST_REPLAYED_CHUNKS = 2e9
_LEAST_COMPILED_WARMUP = 5_000
_LEAST_REPLAYED_WARMUP = 200


@dataclass(frozen=True)
class Simulation:
    """The figures of the measured views. `ci95_s` is a 95% interval for the long-run mean stall."""

    views: int
    msd_s: float
    ci95_s: tuple[float, float]
    mean_bitrate_mbps: float


def simulate(
    system: System, plan: Plan, views: int, routing: str = PLAN_ROUTING, seed: int = 0
) -> Simulation:
    """The mean stall of this many Poisson arrivals. Warm-up views come on top, and are left out."""
    routing, _ = resolve(routing)
    is_compiled = follows_plan(routing)
    _check_size(system, views, MOST_COMPILED_CHUNKS if is_compiled else MOST_REPLAYED_CHUNKS)
    check_load(system, plan, routing)
    warmup = max(views // 10, _LEAST_COMPILED_WARMUP if is_compiled else _LEAST_REPLAYED_WARMUP)
    schedule = poisson_schedule(system, views, seed, warmup)
    if is_compiled:
        from optimizer.simulation.compiled_plan import play_plan  # numba is slow to import

        stall_s, quality = play_plan(system, plan, schedule, seed)
    else:
        stall_s, quality = _replay_all(system, plan, schedule, routing, seed)
    stall_s, bitrate_mbps = stall_s[warmup:], system.bitrates_mbps[quality[warmup:]]
    return Simulation(views, float(stall_s.mean()), mean_interval(stall_s), float(bitrate_mbps.mean()))


def chunks_per_view(system: System) -> float:
    """The mean number of chunks that a view fetches, which sets the cost of simulating it."""
    return float(view_shares(system) @ system.lengths) * system.k


def _replay_all(
    system: System, plan: Plan, schedule: Schedule, routing: str, seed: int
) -> tuple[Floats, Ints]:
    played = replay(system, plan, schedule, routing, seed=seed, keep_segments=False)
    if played.reasons:
        reason = next(iter(played.reasons.values()))
        raise InputError(f"Views fail under this plan: {reason}. Give more servers a live stream.")
    return played.stall_s, played.quality


def _check_size(system: System, views: int, most_chunks: float) -> None:
    check_views(views)
    if views > (most_views := int(most_chunks / chunks_per_view(system))):
        raise InputError(
            f"views is {views:,}. With these videos and this routing, give at most {most_views:,}."
        )


def check_load(system: System, plan: Plan, routing: str) -> None:
    """Refuse a plan whose queues would grow without end under this routing."""
    load, what = max_load(system, plan), "its busiest stream has"
    if load >= 1 and not follows_plan(routing):
        load, what = balance(system, plan)[1], "however views are routed, a server has at least"
    if load >= 1:
        rate = system.mean_rate_per_s
        raise InputError(
            f"The plan is overloaded at lambda = {rate:g}: {what} a load of {load:.3g}, so stalls grow "
            f"without end and have no mean. Keep --lambda below {rate / load:.3g}, "
            "or make a plan for this rate."
        )
