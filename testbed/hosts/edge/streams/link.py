"""One stream: its connection, the runs of chunks it was asked for, its pacing and its meter."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

from testbed.hosts.connection import Connection, connect
from testbed.hosts.edge.streams.network_path import NetworkPath

PATIENCE_S = 3.0
# A shaper may hold back this much and then send it at once, which is a long silence on a slow stream.
_LARGEST_BURST_BYTES = 131_072
_READ_AHEAD_BYTES = 65_536
# Timers tick in milliseconds. Rounding to the nearest tick keeps pacing unbiased.
_HALF_TICK_S = 0.0005


class Receiver(Protocol):
    def on_chunk(self, chunk: bytes) -> None: ...

    def on_refused(self) -> None:
        """The server is up but does not have these bytes."""

    def on_broken(self, reason: str) -> None:
        """The server is gone or silent."""


@dataclass
class Meter:
    chunks: int = 0
    bytes: int = 0
    busy_s: float = 0.0
    # Without the first chunk after each idle spell, whose time is mostly the request's round trip.
    flowing_bytes: int = 0
    flowing_s: float = 0.0
    round_trips: int = 0  # requests that were not hidden behind another
    paced_s: float = 0.0  # the part of `busy_s` that the edge's own pacing, delay and trace call for


@dataclass(slots=True)
class _Request:
    span: tuple[str, int, int]  # the pack, the offset and the length
    sizes: Sequence[int]
    receiver: Receiver
    flows_at: float  # no sooner, where the edge paces
    hidden_from: float  # its round trip costs nothing if the previous request lasts this long


class Link:
    """Requests are sent at once and answered in order, so one may wait behind another."""

    def __init__(
        self,
        host: str,
        port: int,
        bytes_per_s: float,
        paced: bool,
        path: NetworkPath | None = None,
        round_trip_s: float = 0.0,
    ) -> None:
        """A `path` is applied by pacing. `round_trip_s`, whoever makes it, is only for the meter."""
        self.bytes_per_s = bytes_per_s
        self.meter = Meter()
        self._address = (host, port)
        self._paced = paced or path is not None
        self._path, self._round_trip_s = path, round_trip_s
        self._loop = asyncio.get_running_loop()
        self._connection: Connection | None = None
        self._opening: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._requests: deque[_Request] = deque()
        self._position = 0  # in the first request's sizes
        self._may_retry = False
        self._due = 0.0  # when the last chunk was due, by the throttle
        self._mark = 0.0  # when it really came
        self._handing_over = False
        self._flowing = False
        self._came_early = False  # the present chunk was here before it was due

    @property
    def is_fetching(self) -> bool:
        return bool(self._requests)

    def fetch(self, path: str, offset: int, sizes: Sequence[int], receiver: Receiver, since: float) -> None:
        """Fetch a run of chunks that has been wanted since the given time."""
        # Work that was queued starts when the last was due, so that late timers cost no bandwidth.
        asked_at = max(self._due, since) if self._handing_over else monotonic()
        if not self._requests:
            self._flowing = self._handing_over and not self._round_trip_s
            self._may_retry = self._connection is not None
            self._due = asked_at
            self.meter.round_trips += 1
            if not self._handing_over:
                self._mark = asked_at
        flows_at = asked_at + (self._path.draw_round_trip_s() if self._path else 0.0)
        request = _Request(
            (path, offset, sum(sizes)), sizes, receiver, flows_at, monotonic() + self._round_trip_s
        )
        self._requests.append(request)
        if self._connection:
            self._connection.ask_for_chunks(*request.span)
        else:
            self.open()

    def open(self) -> "asyncio.Task[None] | None":
        """Connect in the background, so that no view pays for it."""
        if not self._connection and not self._opening:
            self._opening = self._loop.create_task(self._connect())
        return self._opening

    def close(self) -> None:
        """Drop the connection and whatever it was fetching."""
        self._requests.clear()
        self._disconnect()

    def follow_trace(self) -> None:
        """The trace has moved, so the chunk on its way starts afresh."""
        if self._timer and self._path and self._path.trace:
            self._timer.cancel()
            self._due = monotonic()
            self._wake()

    def check_alive(self) -> None:
        """Give up on a server that has owed us bytes for too long."""
        if self._requests and self._connection and not self._timer:
            silent_s = monotonic() - self._connection.heard_at
            if silent_s > PATIENCE_S + _LARGEST_BURST_BYTES / self.bytes_per_s:
                self._break(f"sent nothing for {silent_s:.0f} s")

    async def _connect(self) -> None:
        try:
            connection = await connect(*self._address, PATIENCE_S)
        except OSError as error:
            self._opening = None
            self._break(f"could not be reached ({error.strerror or error})")
            return
        self._opening, self._connection = None, connection
        connection.on_news = self._advance
        if connection.closed:
            self._advance()
        else:
            for request in self._requests:
                connection.ask_for_chunks(*request.span)

    def _disconnect(self) -> None:
        self._handing_over, self._position = False, 0
        for pending in (self._opening, self._timer):
            if pending:
                pending.cancel()
        if self._connection:
            self._connection.discard()
        self._connection = self._opening = self._timer = None

    def _advance(self) -> None:
        """Hand over every chunk that is both here and due."""
        while (connection := self._connection) and self._requests:
            request = self._requests[0]
            if connection.status is None:
                connection.resume()
                break
            if connection.status != 206 or connection.length != request.span[2]:
                self._requests.popleft()
                self._disconnect()
                self.open()
                request.receiver.on_refused()
                return
            size = request.sizes[self._position]
            if connection.buffered < size:
                connection.resume()
                break
            if self._timer or (self._paced and not self._is_due(size, request.flows_at)):
                if connection.buffered > size + _READ_AHEAD_BYTES:
                    connection.pause()
                return
            self._hand_over(connection, size, request)
        if self._connection and self._connection.closed:
            self._lost(self._connection)

    def _is_due(self, size: int, flows_at: float) -> bool:
        start, sending_s = (self._due if self._due > flows_at else flows_at), size / self.bytes_per_s
        due = self._path.end_of(start, sending_s) if self._path else start + sending_s
        early_s = due - monotonic()
        if early_s > _HALF_TICK_S:
            self._timer, self._came_early = self._loop.call_later(early_s, self._wake), True
            return False
        self.meter.paced_s += due - self._due
        self._due = due
        return True

    def _wake(self) -> None:
        self._timer = None
        self._advance()

    def _hand_over(self, connection: Connection, size: int, request: _Request) -> None:
        chunk = connection.take(size)
        now, meter = monotonic(), self.meter
        meter.chunks += 1
        meter.bytes += len(chunk)
        meter.busy_s += now - self._mark
        if self._flowing:
            meter.flowing_bytes += len(chunk)
            meter.flowing_s += now - self._mark
        self._mark, self._flowing = now, True
        self._position += 1
        if self._position == len(request.sizes):
            self._requests.popleft()
            self._position = 0
            connection.next_answer()
            if self._requests and self._requests[0].hidden_from > now:
                self._flowing = False
                meter.round_trips += 1
        self._handing_over = True
        request.receiver.on_chunk(chunk)
        # A late timer that ends a busy spell is the edge's lag, which is judged apart from the link's rate.
        if self._came_early and not self._requests:
            meter.busy_s -= now - self._due
        self._handing_over = self._came_early = False

    def _lost(self, connection: Connection) -> None:
        self._connection = None
        # A kept connection that closes when idle, or just as we ask, has only timed out.
        if self._may_retry and (not self._requests or connection.status is None):
            self._may_retry = False
            self.open()
        else:
            self._break("closed the connection")

    def _break(self, reason: str) -> None:
        receiver = self._requests[0].receiver if self._requests else None
        self.close()
        if receiver:
            receiver.on_broken(reason)


async def open_all(links: Sequence[Link]) -> None:
    for opening in [link.open() for link in links]:
        if opening:
            with contextlib.suppress(asyncio.CancelledError):
                await opening
