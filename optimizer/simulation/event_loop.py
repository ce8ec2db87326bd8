"""Plays a schedule chunk by chunk through the edge's own dispatcher, on links that follow the model."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count
from math import inf, log
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from optimizer.inputs.errors import InputError
from optimizer.model.plan import Plan
from optimizer.model.system import Floats, Ints, System
from optimizer.routing.dispatcher import Dispatcher
from optimizer.routing.draws import uniform
from optimizer.routing.link_timing import LINK_PROPERTIES
from optimizer.routing.rules import PLAN_ROUTING
from optimizer.routing.table import RoutingTable, Stream
from optimizer.schedule import Schedule

# A chunk's random time is the view's draw number (server + 1) * NOISE_STRIDE + segment.
NOISE_STRIDE = 2**32


@dataclass(frozen=True)
class Fault:
    """`stop` a server, `restart` a stopped one, or `slow` its link to `factor` times the planned rate.

    The edges learn of a stop or a restart `detect_s` after it.
    """

    kind: Literal["stop", "restart", "slow"]
    server: int
    at_s: float
    factor: float = 1.0
    detect_s: float = 0.0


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
        simulated = _Edge(table, routing, seed, result, keep_segments)
        simulated.play(list(zip(*(column.tolist() for column in arrivals), strict=True)), faults)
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

    def __init__(
        self, number: int, start_s: float, noise_seed: int, sizes_mbit: list[float], video: int
    ) -> None:
        self.number, self.video, self.start_s, self.noise_seed = number, video, start_s, noise_seed
        self.sizes_mbit = sizes_mbit
        self.done_s = [np.nan] * len(sizes_mbit)
        self.segments_left = len(sizes_mbit)


class _Link:
    """A live stream, the fetch on it, and those that were asked for behind that one."""

    watcher: _Watcher

    def __init__(self, stream: Stream, table: RoutingTable) -> None:
        self.stream = stream
        self.planned = self.timing = table.timing(stream)
        self.stopped = False
        self.segment = self.stop = 0
        self.pipeline: deque[tuple[_Watcher, int, int, float]] = deque()  # as the arguments of `_begin`
        self.flows_s = self.due_s = inf  # when the fetch could start to flow, and when its next chunk is in
        self.ticket = -1  # of the event for the chunk on its way; an event with another ticket is void

    def clear(self) -> None:
        """Void all that it was asked for."""
        self.segment, self.ticket = self.stop, -1
        self.pipeline.clear()

    def chunk_s(self) -> float:
        exponential = 0.0
        if self.timing.random_share:
            point = uniform(self.watcher.noise_seed, (self.stream.server + 1) * NOISE_STRIDE + self.segment)
            exponential = -log(1 - point)
        return self.timing.chunk_s(self.watcher.sizes_mbit[self.segment], exponential)


class _Edge:
    def __init__(
        self,
        table: RoutingTable,
        routing: str,
        seed: int,
        result: Replay,
        keep: bool,
    ) -> None:
        self._table, self._result, self._keep_segments = table, result, keep
        self._salt = noise_salt(seed)
        self._dispatcher = Dispatcher(table, routing)
        self._links = {
            Stream(server, index): _Link(Stream(server, index), table)
            for server, rates in enumerate(table.stream_mbps)
            for index, rate in enumerate(rates)
            if rate > 0
        }
        self._watchers: dict[int, _Watcher] = {}
        self._chunks: list[tuple[float, int, _Link]] = []
        self._tickets = count()

    def play(self, arrivals: list[tuple[float, int, int, int]], faults: Sequence[Fault]) -> None:
        """`arrivals` has each view's start, number, video and seed."""
        changes = _changes(faults)
        for start_s, *view in [*sorted(arrivals), (inf, 0, 0, 0)]:
            while changes and changes[0][0] <= start_s:
                now, change, fault = changes.pop(0)
                self._deliver_until(now)
                self._apply(now, change, fault)
                self._settle(now)
            self._deliver_until(start_s)
            if start_s < inf:
                self._arrive(start_s, *view)
                self._settle(start_s)

    def _deliver_until(self, end_s: float) -> None:
        chunks, delivered = self._chunks, self._dispatcher.delivered
        while chunks and chunks[0][0] <= end_s:
            now, ticket, link = heappop(chunks)
            if ticket != link.ticket:
                continue
            if delivered(now, link.stream):
                watcher = link.watcher
                watcher.done_s[link.segment] = now - watcher.start_s
                watcher.segments_left -= 1
                if not watcher.segments_left:
                    self._record(watcher)
            link.segment += 1
            if link.segment < link.stop:
                self._send(link, now + link.chunk_s())
            else:
                link.ticket = -1
                if link.pipeline:
                    self._begin(now, link, *link.pipeline.popleft())
                self._assign(now)

    def _send(self, link: _Link, due_s: float) -> None:
        link.due_s = due_s
        link.ticket = ticket = next(self._tickets)
        heappush(self._chunks, (due_s, ticket, link))

    def _assign(self, now: float) -> None:
        for stream, (view, _, _, first, chunks) in self._dispatcher.assign(now):
            link = self._links[stream]
            fetch = self._watchers[view], first, first + chunks, now + link.timing.round_trip_s
            if link.segment < link.stop:
                link.pipeline.append(fetch)
            else:
                self._begin(now, link, *fetch)

    def _begin(
        self, now: float, link: _Link, watcher: _Watcher, first: int, stop: int, flows_s: float
    ) -> None:
        link.watcher, link.segment, link.stop, link.flows_s = watcher, first, stop, flows_s
        if not link.stopped:
            self._send(link, max(now, flows_s) + link.chunk_s())

    def _settle(self, now: float) -> None:
        for view, reason in self._dispatcher.take_failures():
            for stream in self._dispatcher.leave(now, view):
                self._links[stream].clear()
            self._result.failed[view], self._result.reasons[view] = True, reason
            self._record(self._watchers[view])
        self._assign(now)

    def _arrive(self, now: float, view: int, video: int, seed: int) -> None:
        quality = self._result.quality[view] = self._dispatcher.arrive(now, view, video, seed)
        self._watchers[view] = _Watcher(
            view, now, seed ^ self._salt, self._table.sizes_mbit(video, quality), video
        )

    def _record(self, watcher: _Watcher) -> None:
        del self._watchers[watcher.number]
        done_s = np.array(watcher.done_s)
        if not watcher.segments_left:
            lag_s = (done_s - self._table.play_offsets_s(watcher.video)).max()
            self._result.stall_s[watcher.number] = max(lag_s - self._table.startup_s, 0.0)
        if self._keep_segments:
            self._result._done_s[watcher.number] = done_s

    def _apply(self, now: float, change: str, fault: Fault) -> None:
        links = [link for link in self._links.values() if link.stream.server == fault.server]
        if change == "stop":
            for link in links:
                link.stopped, link.ticket = True, -1
        elif change == "notice":
            for link in links:
                link.clear()
            self._dispatcher.server_down(now, fault.server)
        elif change == "restart":
            for link in links:
                link.stopped = False
            self._dispatcher.server_up(now, fault.server)
        else:
            for link in links:
                before_mbps, rate_mbps = link.timing.rate_mbps, link.planned.rate_mbps * fault.factor
                link.timing = replace(link.planned, rate_mbps=rate_mbps)
                if link.ticket >= 0:
                    since_s = max(now, link.flows_s)
                    self._send(link, since_s + (link.due_s - since_s) * before_mbps / rate_mbps)


def _changes(faults: Sequence[Fault]) -> list[tuple[float, str, Fault]]:
    """Faults as changes in time order. A stop is always noticed before the restart that ends it."""
    changes: list[tuple[float, str, Fault]] = []
    settled_s: dict[int, float] = {}
    for fault in sorted(faults, key=lambda fault: fault.at_s):
        if fault.kind == "slow":
            changes.append((fault.at_s, "slow", fault))
            continue
        earliest_s = settled_s.get(fault.server, 0.0)
        known_s = settled_s[fault.server] = max(fault.at_s + fault.detect_s, earliest_s)
        if fault.kind == "stop":
            changes += [(max(fault.at_s, earliest_s), "stop", fault), (known_s, "notice", fault)]
        else:
            changes.append((known_s, "restart", fault))
    return sorted(changes, key=lambda change: change[0])


def noise_salt(seed: int) -> int:
    """What sets one simulation's chunk times apart from another's on the same schedule."""
    return int(uniform(seed, 0) * 2**53)
