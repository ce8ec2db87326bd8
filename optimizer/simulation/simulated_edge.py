"""One edge in simulated time: its own dispatcher, on links that follow the model."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from heapq import heappop, heappush
from itertools import count
from math import inf, log
from typing import Literal

from optimizer.routing.adaptive import AdaptiveDispatcher
from optimizer.routing.draws import uniform
from optimizer.routing.table import Fetch, RoutingTable, Stream
from optimizer.viewers.trace import Period, after_sending, trace_of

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


class _Link:
    """A live stream, the fetch on it, and those that were asked for behind that one."""

    def __init__(self, stream: Stream, table: RoutingTable) -> None:
        self.stream = stream
        self.planned = self.timing = table.timing(stream)
        periods = table.rate_traces[stream.server] if table.rate_traces else None
        self.trace = trace_of(Period(*period) for period in periods) if periods else None
        self.stopped = False
        self.view = self.noise_seed = self.segment = self.stop = 0
        self.sizes_mbit: Sequence[float] = ()
        self.pipeline: deque[tuple[Fetch, float, int]] = deque()  # as the arguments of `_begin`
        self.flows_s = self.due_s = inf  # when the fetch could start to flow, and when its next chunk is in
        self.ticket = -1  # of the event for the chunk on its way; an event with another ticket is void

    def clear(self) -> None:
        """Void all that it was asked for."""
        self.segment, self.ticket = self.stop, -1
        self.pipeline.clear()

    def chunk_end_s(self, start_s: float) -> float:
        """When the present chunk is in, if it starts at this time."""
        timing, mbit, exponential = self.timing, self.sizes_mbit[self.segment], 0.0
        if timing.random_share:
            point = uniform(self.noise_seed, (self.stream.server + 1) * NOISE_STRIDE + self.segment)
            exponential = -log(1 - point)
        chunk_s = timing.chunk_s(mbit, exponential)
        if self.trace is None:
            return start_s + chunk_s
        # A trace gives shares of the full rate, so what it carries is seconds of sending at that rate.
        fixed_s = timing.latency_s + timing.overhead_s_per_mbit * mbit
        return after_sending(self.trace, start_s + fixed_s, chunk_s - fixed_s)


class SimulatedEdge:
    """Its user starts views and makes requests, from timers or between calls of `run_until`.

    `on_ready(now, view, segment)` tells of each segment of a whole view, and of each that an adaptive view
    asked for. `on_failed(view, reason)` tells of a view that is given up. Both may call back in.
    """

    def __init__(
        self,
        table: RoutingTable,
        routing: str,
        on_ready: Callable[[float, int, int], None],
        on_failed: Callable[[int, str], None],
        faults: Sequence[Fault] = (),
        seed: int = 0,
        fetch_ahead: int = 0,
    ) -> None:
        self._on_ready, self._on_failed = on_ready, on_failed
        self._salt = noise_salt(seed)
        self._dispatcher = AdaptiveDispatcher(table, routing, fetch_ahead)
        self._sizes_mbit = lru_cache(maxsize=4096)(table.sizes_mbit)
        self._links = {
            Stream(server, index): _Link(Stream(server, index), table)
            for server, rates in enumerate(table.stream_mbps)
            for index, rate in enumerate(rates)
            if rate > 0
        }
        self._noise_seeds: dict[int, int] = {}
        self._chunks: list[tuple[float, int, _Link]] = []
        self._timers: list[tuple[float, int, Callable[[float], None]]] = []
        self._tickets = count()
        for at_s, change, fault in _changes(faults):
            self.call_at(at_s, partial(self._apply, change, fault))

    @property
    def wasted_mbit(self) -> float:
        """What was fetched ahead, or for a view that had left, and never used."""
        return self._dispatcher.wasted_mbit

    def call_at(self, time_s: float, action: Callable[[float], None]) -> None:
        """Call `action(time_s)` then: after the chunks that are due by then, and after earlier timers."""
        heappush(self._timers, (time_s, next(self._tickets), action))

    def run_until(self, end_s: float = inf) -> None:
        """Play every event up to and including this time."""
        chunks, timers, delivered = self._chunks, self._timers, self._dispatcher.delivered
        while True:
            if timers and timers[0][0] <= end_s and not (chunks and chunks[0][0] <= timers[0][0]):
                now, _, action = heappop(timers)
                action(now)
                continue
            if not chunks or chunks[0][0] > end_s:
                return
            now, ticket, link = heappop(chunks)
            if ticket != link.ticket:
                continue
            view, segment, is_ready = link.view, link.segment, delivered(now, link.stream)
            link.segment += 1
            if link.segment < link.stop:
                self._send(link, link.chunk_end_s(now))
            else:
                link.ticket = -1
                if link.pipeline:
                    self._begin(now, link, *link.pipeline.popleft())
                self._assign(now)
            if is_ready:
                self._on_ready(now, view, segment)

    def arrive(self, now: float, view: int, video: int, seed: int) -> int:
        """Start a view that is fetched whole, and return the quality that the plan gives it."""
        self._noise_seeds[view] = seed ^ self._salt
        quality = self._dispatcher.arrive(now, view, video, seed)
        self._settle(now)
        return quality

    def open(self, now: float, view: int, video: int, seed: int) -> None:
        """Start an adaptive view."""
        self._noise_seeds[view] = seed ^ self._salt
        self._dispatcher.open(now, view, video, seed)

    def request(self, now: float, view: int, segment: int, quality: int, due_in_s: float) -> None:
        """An adaptive view asks for a segment. If it was fetched ahead, `on_ready` is called at once."""
        is_ready = self._dispatcher.request(now, view, segment, quality, due_in_s)
        self._settle(now)
        if is_ready:
            self._on_ready(now, view, segment)

    def leave(self, now: float, view: int) -> None:
        """End a view of either kind, whether it is complete or not."""
        self._forget(now, view)
        self._assign(now)

    def _forget(self, now: float, view: int) -> None:
        self._noise_seeds.pop(view, None)
        for stream in self._dispatcher.leave(now, view):
            self._links[stream].clear()

    def _settle(self, now: float) -> None:
        failures = dict(self._dispatcher.take_failures())
        for view in failures:
            self._forget(now, view)
        self._assign(now)
        for view, reason in failures.items():
            self._on_failed(view, reason)

    def _assign(self, now: float) -> None:
        for stream, fetch in self._dispatcher.assign(now):
            link = self._links[stream]
            asked = fetch, now + link.timing.round_trip_s, self._noise_seeds[fetch.view]
            if link.segment < link.stop:
                link.pipeline.append(asked)
            else:
                self._begin(now, link, *asked)

    def _begin(self, now: float, link: _Link, fetch: Fetch, flows_s: float, noise_seed: int) -> None:
        link.view, video, quality, link.segment, chunks = fetch
        link.stop, link.flows_s, link.noise_seed = link.segment + chunks, flows_s, noise_seed
        link.sizes_mbit = self._sizes_mbit(video, quality)
        if not link.stopped:
            self._send(link, link.chunk_end_s(max(now, flows_s)))

    def _send(self, link: _Link, due_s: float) -> None:
        link.due_s = due_s
        link.ticket = ticket = next(self._tickets)
        heappush(self._chunks, (due_s, ticket, link))

    def _apply(self, change: str, fault: Fault, now: float) -> None:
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
        self._settle(now)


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
