"""Plays a schedule chunk by chunk through the edge's own dispatcher, on links that follow the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from optimizer.inputs.errors import InputError
from optimizer.model.plan import Plan
from optimizer.model.system import Floats, Ints, System
from optimizer.routing.link_timing import LINK_PROPERTIES
from optimizer.routing.rules import PLAN_ROUTING
from optimizer.routing.table import RoutingTable
from optimizer.schedule import Schedule
from optimizer.simulation.simulated_edge import NOISE_STRIDE as NOISE_STRIDE
from optimizer.simulation.simulated_edge import Fault as Fault
from optimizer.simulation.simulated_edge import SimulatedEdge
from optimizer.simulation.simulated_edge import noise_salt as noise_salt


@dataclass(frozen=True, eq=False)
class Replay:
    """Every view of the schedule, warm-up included."""

    stall_s: Floats  # NaN for a failed view
    quality: Ints
    failed: NDArray[np.bool_]
    reasons: dict[int, str]  # of the failed views
    _done_s: dict[int, Floats]

    def done_s(self, view: int) -> Floats:
        """When each segment was complete, from the view's start. NaN for one that never was."""
        return self._done_s[view]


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
    views = len(schedule)
    result = Replay(np.full(views, np.nan), np.zeros(views, np.int64), np.zeros(views, bool), {}, {})
    table = routing_table(system, plan)
    for edge in range(system.edges):
        own = np.flatnonzero(schedule.edge == edge)
        arrivals = (schedule.start_s[own], own, schedule.video[own], schedule.seed[own])
        audience = _Audience(table, routing, faults, seed, result, keep_segments, system.client_delay_s)
        audience.play(list(zip(*(column.tolist() for column in arrivals), strict=True)))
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


class _Watcher:
    """A view in progress."""

    def __init__(self, start_s: float, video: int, segments: int) -> None:
        self.start_s, self.video = start_s, video
        self.done_s = [np.nan] * segments
        self.segments_left = segments


class _Audience:
    """One edge's viewers, as the paper has them: each takes every segment as soon as it is complete."""

    def __init__(
        self,
        table: RoutingTable,
        routing: str,
        faults: Sequence[Fault],
        seed: int,
        result: Replay,
        keep: bool,
        client_delay_s: float,
    ) -> None:
        self._table, self._result, self._keep_segments = table, result, keep
        self._client_delay_s = client_delay_s
        self._edge = SimulatedEdge(table, routing, self._on_ready, self._on_failed, faults, seed)
        self._watchers: dict[int, _Watcher] = {}

    def play(self, arrivals: list[tuple[float, int, int, int]]) -> None:
        """`arrivals` has each view's start, number, video and seed."""
        for start_s, view, video, seed in sorted(arrivals):
            self._edge.run_until(start_s)
            self._watchers[view] = _Watcher(start_s, video, self._table.lengths[video])
            self._result.quality[view] = self._edge.arrive(start_s, view, video, seed)
        self._edge.run_until()

    def _on_ready(self, now: float, view: int, segment: int) -> None:
        watcher = self._watchers[view]
        watcher.done_s[segment] = now - watcher.start_s
        watcher.segments_left -= 1
        if not watcher.segments_left:
            self._edge.leave(now, view)
            self._record(view)

    def _on_failed(self, view: int, reason: str) -> None:
        self._result.failed[view], self._result.reasons[view] = True, reason
        self._record(view)

    def _record(self, view: int) -> None:
        watcher = self._watchers.pop(view)
        done_s = np.array(watcher.done_s) + self._client_delay_s
        if not watcher.segments_left:
            lag_s = (done_s - self._table.play_offsets_s(watcher.video)).max()
            self._result.stall_s[view] = max(lag_s - self._table.startup_s, 0.0)
        if self._keep_segments:
            self._result._done_s[view] = done_s
