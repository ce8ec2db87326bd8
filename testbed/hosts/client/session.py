"""One view's connection to its edge. Every request on it becomes a record."""

import asyncio
from collections.abc import Awaitable, Callable
from urllib.parse import parse_qs, urlsplit

from testbed.hosts.client.job import Order
from testbed.hosts.client.records import MASTER, PLAYLIST, SEGMENT, RequestRecord
from testbed.hosts.connection import Connection, connect

Emit = Callable[[RequestRecord, str], None]  # gets a record and its URL
# Gets the share of the body that has come, and returns when more may be read.
Pace = Callable[[float], Awaitable[None]]


class RequestFailed(Exception):
    pass


class Session:
    def __init__(self, order: Order, timeout_s: float, now_s: Callable[[], float], emit: Emit) -> None:
        self._view, self._timeout_s, self._now_s, self._emit = order.view, timeout_s, now_s, emit
        self._master = urlsplit(order.url)
        self._seed = parse_qs(self._master.query).get("seed", [""])[0]
        self._connection: Connection | None = None
        self._news = asyncio.Event()
        self._first_byte_s: float | None = None
        self._timed_out = False

    async def variants(self) -> list[str]:
        """The media playlists that the master playlist names."""
        return _uris(await self._get(f"{self._master.path}?{self._master.query}", MASTER))

    async def segments(self, variant: str) -> list[str]:
        folder = variant.partition("?")[0].rpartition("/")[0]
        return [f"{folder}/{uri}" for uri in _uris(await self._get(variant, PLAYLIST))]

    async def segment(
        self, path: str, number: int, quality: int | None = None, headers: str = "", pace: Pace | None = None
    ) -> None:
        """`quality` is known only to a viewer that chose it."""
        if "-shared-" in path:  # a URL that all viewers share does not say whose request this is
            headers += f'CMCD-Session: sid="{self._seed}"\r\n'
        await self._get(path, SEGMENT, headers, pace, quality, number)

    async def _get(
        self,
        path: str,
        kind: str,
        headers: str = "",
        pace: Pace | None = None,
        quality: int | None = None,
        segment: int | None = None,
    ) -> bytes:
        began_s, self._first_byte_s = self._now_s(), None
        try:
            status, reason, body = await self._exchange(path, headers, pace)
        except OSError as error:
            status, reason, body = 0, str(error), b""
        cause = "" if status == 200 else reason or f"HTTP {status}"
        times_s = (began_s, self._first_byte_s, self._now_s())
        record = RequestRecord(
            self._view, kind, *times_s, status, len(body), cause, "video", quality, segment
        )
        self._emit(record, f"http://{self._master.netloc}{path}")
        if cause:
            raise RequestFailed
        return body

    def close(self) -> None:
        if self._connection:
            self._connection.discard()

    async def _exchange(self, path: str, headers: str, pace: Pace | None) -> tuple[int, str, bytes]:
        # A player with a full buffer may be silent for longer than the edge keeps a connection.
        if self._connection is None or self._connection.closed:
            host, _, port = self._master.netloc.rpartition(":")
            self._connection = await connect(host, int(port), self._timeout_s)
            self._connection.on_news = self._hear
        connection = self._connection
        connection.get(path, headers)
        await self._until(connection, 1 if pace else None)
        while pace and connection.status == 200 and connection.length > 0:
            # Nothing is read meanwhile, so a slow link pushes back on the edge as a real one would.
            connection.pause()
            await pace(connection.buffered / connection.length)
            connection.resume()
            if connection.buffered == connection.length:
                break
            await self._until(connection, connection.buffered + 1)
        await self._until(connection, None)
        reason = connection.reason.decode(errors="replace")
        return connection.status or 0, reason, connection.take(connection.buffered)

    async def _until(self, connection: Connection, size: int | None) -> None:
        """Wait for this many bytes of the body, or for all of it."""

        def is_waiting() -> bool:
            wanted = min(size or connection.length, connection.length)
            return connection.status is None or connection.buffered < wanted

        if not is_waiting():
            return
        patience = asyncio.get_running_loop().call_later(self._timeout_s, self._lose_patience)
        try:
            while is_waiting():
                if connection.closed:
                    raise ConnectionError("the edge closed the connection")
                if self._timed_out:
                    raise TimeoutError(f"the edge gave no answer for {self._timeout_s:.0f} s")
                self._news.clear()
                await self._news.wait()
        finally:
            patience.cancel()

    def _hear(self) -> None:
        if self._first_byte_s is None and self._connection and self._connection.status is not None:
            self._first_byte_s = self._now_s()
        self._news.set()

    def _lose_patience(self) -> None:
        self._timed_out = True
        self._news.set()


def _uris(playlist: bytes) -> list[str]:
    return [line for line in playlist.decode().splitlines() if line and not line.startswith("#")]
