"""Simulation: a given schedule view by view (`replay`), or the long-run mean stall (`simulate`)."""

from dataclasses import dataclass

from optimizer.inputs.errors import InputError
from optimizer.model.audience import at_least_demand
from optimizer.model.capacity import balance
from optimizer.model.load import max_load
from optimizer.model.plan import Plan
from optimizer.model.system import System
from optimizer.routing.rules import PLAN_ROUTING, follows_plan, resolve
from optimizer.schedule import check_views, poisson_schedule
from optimizer.simulation.event_loop import Fault, Replay, replay, routing_table
from optimizer.simulation.growth import NoLongRunError, check_growth
from optimizer.simulation.intervals import mean_interval
from optimizer.simulation.simulator import Simulator, chunks_per_view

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

# For `plan` routing, and for any other. The slowest of each kind then takes about an hour.
MOST_PLANNED_CHUNKS = 2e11
MOST_ROUTED_CHUNKS = 2e9
_LEAST_PLANNED_WARMUP = 5_000
_LEAST_ROUTED_WARMUP = 200


@dataclass(frozen=True)
class Simulation:
    """The figures of the measured views. `ci95_s` is a 95% interval for the long-run mean stall."""

    views: int
    msd_s: float
    ci95_s: tuple[float, float]
    mean_bitrate_mbps: float
    # Only where viewers have players:
    mean_rebuffer_s: float | None = None
    mean_startup_delay_s: float | None = None
    mean_switches: float | None = None
    qoe: float | None = None


def simulate(
    system: System, plan: Plan, views: int, routing: str = PLAN_ROUTING, seed: int = 0
) -> Simulation:
    """The mean stall of this many Poisson arrivals. Warm-up views come on top, and are left out.

    Queues that grow without end have no mean, and raise InputError.
    """
    routing, _ = resolve(routing)
    is_planned = follows_plan(routing) and not system.has_players
    _check_size(system, views, MOST_PLANNED_CHUNKS if is_planned else MOST_ROUTED_CHUNKS)
    check_load(system, plan, routing)
    warmup = max(views // 10, _LEAST_PLANNED_WARMUP if is_planned else _LEAST_ROUTED_WARMUP)
    schedule = poisson_schedule(system, views, seed, warmup)
    simulator = Simulator(system, plan, routing)
    if system.has_players:
        experience = simulator.experience(schedule, seed)
        check_growth(system, routing, experience.stall_s)
        msd_s, rebuffer_s, startup_s, mbps, switches, qoe = (float(own[warmup:].mean()) for own in experience)
        interval = mean_interval(experience.stall_s[warmup:])
        return Simulation(views, msd_s, interval, mbps, rebuffer_s, startup_s, switches, qoe)
    stall_s, quality = simulator.play(schedule, seed)
    check_growth(system, routing, stall_s)
    stall_s, bitrate_mbps = stall_s[warmup:], system.bitrates_mbps[quality[warmup:]]
    return Simulation(views, float(stall_s.mean()), mean_interval(stall_s), float(bitrate_mbps.mean()))


def _check_size(system: System, views: int, most_chunks: float) -> None:
    check_views(views)
    if views > (most_views := int(most_chunks / chunks_per_view(system))):
        raise InputError(
            f"views is {views:,}. With these videos and this routing, give at most {most_views:,}."
        )


def check_load(system: System, plan: Plan, routing: str) -> None:
    """Refuse a plan whose queues would grow without end under this routing."""
    plan = at_least_demand(system, plan)
    load, what = max_load(system, plan), "its busiest stream has"
    if load >= 1 and not follows_plan(routing):
        load, what = balance(system, plan)[1], "however views are routed, a server has at least"
    if load >= 1:
        rate = system.mean_rate_per_s
        raise NoLongRunError(
            f"The plan is overloaded at lambda = {rate:g}: {what} a load of {load:.3g}, so stalls grow "
            f"without end and have no mean. Keep --lambda below {rate / load:.3g}, "
            "or make a plan for this rate."
        )
