"""For calibration: times chunks of a chosen size through a stream, and TCP's handshake."""

import asyncio
import socket
import struct
from math import ceil
from time import monotonic

from testbed.hosts.edge.streams.link import PATIENCE_S, Link

_AHEAD_ROUND_TRIPS = 3
_SETTLING_ROUND_TRIPS = 8  # in which slow start reaches a window of 2 MB
_REQUEST_S = 0.3


class _Stopwatch:
    def __init__(self, link: Link, pack: str, run: list[int], seconds: float, least: int) -> None:
        self.times_s: list[float] = []
        self.done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._link, self._pack, self._run, self._seconds, self._least = link, pack, run, seconds, least
        self._began = monotonic()
        self._fetch()

    def on_chunk(self, chunk: bytes) -> None:
        self.times_s.append(monotonic() - self._began)
        if self.times_s[-1] > self._seconds and len(self.times_s) >= self._least:
            self._link.close()
            self.done.set_result(None)
        elif len(self.times_s) % len(self._run) == 0:
            self._fetch()

    def on_refused(self) -> None:
        self.on_broken(f"does not have {self._pack}")

    def on_broken(self, reason: str) -> None:
        if not self.done.done():
            self.done.set_exception(ConnectionError(reason))

    def _fetch(self) -> None:
        self._link.fetch(self._pack, 0, self._run, self, self._began)


class _DistantStopwatch(_Stopwatch):
    """Asks far enough ahead that no chunk waits for a round trip, and leaves out TCP's slow start.

    It takes all that it asked for, since what it abandoned would stay in the link's queue.
    """

    def __init__(
        self, link: Link, pack: str, run: list[int], seconds: float, least: int, round_trip_s: float
    ) -> None:
        chunks_per_s = link.bytes_per_s / run[0]
        self._ahead, self._owed = ceil(_AHEAD_ROUND_TRIPS * round_trip_s * chunks_per_s) + 1, 0
        self._settling_s = _SETTLING_ROUND_TRIPS * round_trip_s
        # With a request for each slow chunk, its header would be taken for a chunk's latency.
        in_a_request = max(ceil(_REQUEST_S * chunks_per_s), least)
        super().__init__(link, pack, run[:in_a_request], seconds + self._settling_s, least)

    def on_chunk(self, chunk: bytes) -> None:
        self._owed -= 1
        if (now_s := monotonic() - self._began) > self._settling_s:
            self.times_s.append(now_s)
        if now_s < self._seconds or len(self.times_s) + self._owed < self._least:
            self._fetch()
        elif not self._owed:
            self.done.set_result(None)

    def _fetch(self) -> None:
        while self._owed < self._ahead:
            self._owed += len(self._run)
            super()._fetch()


async def time_chunks(
    link: Link, pack: str, run: list[int], seconds: float, least: int, round_trip_s: float = 0.0
) -> list[float]:
    """Fetch a run of chunks over and over, as queued views would. Gives the time at which each came.

    A round trip that is given is kept out of the times.
    """
    timing = link, pack, run, seconds, least
    stopwatch = _DistantStopwatch(*timing, round_trip_s) if round_trip_s else _Stopwatch(*timing)
    while not (await asyncio.wait([stopwatch.done], timeout=0.5))[0]:
        if not link.is_fetching:  # closed by the edge, which saw its server go
            stopwatch.on_broken("stopped answering")
    await stopwatch.done
    return stopwatch.times_s


_GAP_S = 0.04  # so that the cache has dealt with one connection before the next
_ROUND_TRIP_US = struct.Struct("68xI")  # tcpi_rtt, in Linux's struct tcp_info


async def time_handshakes(host: str, port: int, count: int) -> list[float]:
    """The round trips of so many new connections, in real seconds. One that fails is left out."""

    async def time_one(after_s: float) -> float | None:
        await asyncio.sleep(after_s)
        opening = asyncio.get_running_loop().create_connection(asyncio.Protocol, host, port)
        try:
            transport, _ = await asyncio.wait_for(opening, PATIENCE_S)
        except (OSError, asyncio.TimeoutError):
            return None
        info = transport.get_extra_info("socket").getsockopt(
            socket.IPPROTO_TCP, socket.TCP_INFO, _ROUND_TRIP_US.size
        )
        transport.close()
        return float(_ROUND_TRIP_US.unpack(info)[0] / 1e6)

    times_s = await asyncio.gather(*(time_one(number * _GAP_S) for number in range(count)))
    return [time_s for time_s in times_s if time_s is not None]
