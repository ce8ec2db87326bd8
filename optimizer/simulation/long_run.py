"""Simulation: a given schedule view by view (`replay`), or the long run (`simulate`)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.audience import at_least_demand
from optimizer.model.capacity import balance
from optimizer.model.load import max_load
from optimizer.model.plan import Plan
from optimizer.model.system import Floats, System
from optimizer.routing.rules import PLAN_ROUTING, follows_plan, resolve
from optimizer.schedule import Schedule, check_views, poisson_schedule
from optimizer.simulation.event_loop import Fault, Replay, replay, routing_table
from optimizer.simulation.growth import NoLongRunError, check_growth
from optimizer.simulation.intervals import Interval, mean_interval, percentile_interval, share_interval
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
    "simulate_views",
]

# For `plan` routing, and for any other. The slowest of each kind then takes about an hour.
MOST_PLANNED_CHUNKS = 2e11
MOST_ROUTED_CHUNKS = 2e9
_LEAST_PLANNED_WARMUP = 5_000
_LEAST_ROUTED_WARMUP = 200


@dataclass(frozen=True)
class Simulation:
    """The figures of the measured views, with 95% intervals for the long run's. Too few views give none."""

    views: int
    msd_s: float
    ci95_s: Interval | None
    mean_bitrate_mbps: float
    # Only where viewers have players:
    mean_rebuffer_s: float | None = None
    mean_startup_delay_s: float | None = None
    mean_switches: float | None = None
    qoe: float | None = None
    # The tail of a view's stall:
    p95_s: float = 0.0
    p95_ci95_s: Interval | None = None
    p99_s: float = 0.0
    p99_ci95_s: Interval | None = None
    stall_probability: float = 0.0
    stall_probability_ci95: Interval | None = None
    hit_ratio: float | None = None  # only behind a proxy


def simulate(
    system: System, plan: Plan, views: int, routing: str = PLAN_ROUTING, seed: int = 0
) -> Simulation:
    """The figures of this many Poisson arrivals. Warm-up views come on top, and are left out.

    Queues that grow without end have no mean, and raise InputError.
    """
    table = simulate_views(system, plan, views, routing, seed)
    stall_s, means = table["stall_s"], {name: float(values.mean()) for name, values in table.items()}
    p95_s, p99_s = np.percentile(stall_s, [95, 99]).tolist()
    return Simulation(
        views=views,
        msd_s=means["stall_s"],
        ci95_s=mean_interval(stall_s),
        mean_bitrate_mbps=means["bitrate_mbps"],
        mean_rebuffer_s=means.get("rebuffer_s"),
        mean_startup_delay_s=means.get("startup_delay_s"),
        mean_switches=means.get("switches"),
        qoe=means.get("qoe"),
        p95_s=p95_s,
        p95_ci95_s=percentile_interval(stall_s, 95),
        p99_s=p99_s,
        p99_ci95_s=percentile_interval(stall_s, 99),
        stall_probability=np.count_nonzero(stall_s) / views,
        stall_probability_ci95=share_interval(stall_s > 0),
        hit_ratio=means["hits"] / means["segments"] if system.proxy else None,
    )


def simulate_views(
    system: System,
    plan: Plan,
    views: int,
    routing: str = PLAN_ROUTING,
    seed: int = 0,
    columns: Collection[str] = (),
) -> dict[str, Floats]:
    """The views behind `simulate`, in order of arrival, by the columns of views.csv. See `played`."""
    routing, _ = resolve(routing)
    is_planned = follows_plan(routing) and not (system.proxy or needs_every_segment(system, columns))
    _check_size(system, views, MOST_PLANNED_CHUNKS if is_planned else MOST_ROUTED_CHUNKS)
    check_load(system, plan, routing)
    warmup = max(views // 10, _LEAST_PLANNED_WARMUP if is_planned else _LEAST_ROUTED_WARMUP)
    schedule = poisson_schedule(system, views, seed, warmup)
    simulator = Simulator(system, plan, routing)
    table = played(system, simulator, schedule, seed, columns)
    if use := simulator.cache_use:
        table |= {"hits": use.hits, "segments": use.segments}
    check_growth(system, routing, table["stall_s"])
    return {name: values[warmup:] for name, values in table.items()}


def played(
    system: System, simulator: Simulator, schedule: Schedule, seed: int = 0, columns: Collection[str] = ()
) -> dict[str, Floats]:
    """Each view's stall and bitrate. With players, or if `columns` asks for more, all of `Experience`."""
    if needs_every_segment(system, columns):
        return simulator.experience(schedule, seed)._asdict()
    stall_s, quality = simulator.play(schedule, seed)
    return {"stall_s": stall_s, "bitrate_mbps": system.bitrates_mbps[quality]}


def needs_every_segment(system: System, columns: Collection[str]) -> bool:
    """Whether these columns take more than the quickest kernels, which follow only a view's latest chunk."""
    return system.has_players or not {"stall_s", "bitrate_mbps", "failed"}.issuperset(columns)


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
