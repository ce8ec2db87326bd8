"""Plays a schedule chunk by chunk through the edge's own dispatcher, on links that follow the model."""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.audience import draw_viewers
from optimizer.model.plan import Plan
from optimizer.model.system import System
from optimizer.routing.link_timing import LINK_PROPERTIES
from optimizer.routing.rules import PLAN_ROUTING
from optimizer.routing.table import RoutingTable
from optimizer.schedule import Schedule
from optimizer.simulation.simulated_edge import Fault as Fault
from optimizer.simulation.simulated_edge import SimulatedEdge
from optimizer.simulation.simulated_proxy import CacheUse, ProxiedEdge, first_contents
from optimizer.simulation.simulated_viewers import Replay as Replay
from optimizer.simulation.simulated_viewers import SimulatedViewers


def routing_table(system: System, plan: Plan) -> RoutingTable:
    """The system and the plan in the form that a dispatcher takes."""
    media = system.media or (None,) * system.videos
    return RoutingTable(
        k=int(system.k),
        startup_s=float(system.startup_s),
        segment_s=float(system.segment_s),
        chunk_mbit=system.chunk_mbit.tolist(),
        lengths=system.lengths.tolist(),
        real_durations_s=[real.durations_s.tolist() if real else None for real in media],
        real_chunk_mbit=[real.chunk_mbit.tolist() if real else None for real in media],
        placement=plan.placement.tolist(),
        server_access=plan.server_access.tolist(),
        quality_choice=plan.quality_choice.tolist(),
        stream_choice=plan.stream_choice.tolist(),
        stream_mbps=(plan.stream_weights * system.link_mbps[:, None]).tolist(),
        links=[
            {name: float(getattr(system, name)[server]) for name in LINK_PROPERTIES}
            for server in range(system.servers)
        ],
        rate_traces=[[list(period) for period in periods] for periods in system.rate_traces],
    )


def replay(
    system: System,
    plan: Plan,
    schedule: Schedule,
    routing: str = PLAN_ROUTING,
    faults: Sequence[Fault] = (),
    seed: int = 0,
    keep_segments: bool = True,
) -> Replay:
    """Each view's stall under this schedule. `seed` draws the random part of chunk times."""
    _check(system, schedule, faults)
    result, table = Replay.blank(len(schedule), keep_segments), routing_table(system, plan)
    viewers = draw_viewers(system, plan, schedule.video.tolist(), schedule.seed.tolist())
    result.cache_use = CacheUse.blank(len(schedule)) if system.proxy else None
    for edge in range(system.edges):
        kind: Callable[..., SimulatedEdge] = SimulatedEdge
        if result.cache_use:
            kind = partial(
                ProxiedEdge, system, first_contents(system, plan, schedule, edge), result.cache_use
            )
        make_edge = partial(kind, table, routing, faults=faults, seed=seed, fetch_ahead=system.fetch_ahead)
        own = np.flatnonzero(schedule.edge == edge)
        arrivals = (schedule.start_s[own], own, schedule.video[own], schedule.seed[own])
        rows = zip(*(column.tolist() for column in arrivals), strict=True)
        SimulatedViewers(system, make_edge, result).play(list(rows), viewers)
    return result


def _check(system: System, schedule: Schedule, faults: Sequence[Fault]) -> None:
    if len(schedule) and (schedule.video.max() >= system.videos or schedule.edge.max() >= system.edges):
        raise InputError(
            "The schedule names a video or an edge that this scenario lacks. Make a new schedule."
        )
    for fault in faults:
        if fault.kind not in ("stop", "restart", "slow") or not 0 <= fault.server < system.servers:
            raise InputError(
                f"{fault}: give stop, restart or slow, and a server from 0 to {system.servers - 1}."
            )
        if not (0 <= fault.at_s < inf and 0 <= fault.detect_s < inf and 0 < fault.factor < inf):
            raise InputError(f"{fault}: its times must be 0 or more, and its factor above 0.")
