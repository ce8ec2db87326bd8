"""Times chunks of a chosen size through a stream, for calibration."""

import asyncio
from time import monotonic

from testbed.hosts.edge.streams.link import Link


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


async def time_chunks(link: Link, pack: str, run: list[int], seconds: float, least: int) -> list[float]:
    """Fetch a run of chunks over and over, as queued views would. Gives the time at which each came."""
    stopwatch = _Stopwatch(link, pack, run, seconds, least)
    while not (await asyncio.wait([stopwatch.done], timeout=0.5))[0]:
        if not link.is_fetching:  # closed by the edge, which saw its server go
            stopwatch.on_broken("stopped answering")
    await stopwatch.done
    return stopwatch.times_s
