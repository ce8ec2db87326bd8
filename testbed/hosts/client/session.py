"""One view's connection to its edge. Every request on it becomes a row of the result file."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any
from urllib.parse import urlsplit

from testbed.hosts.client.job import Order
from testbed.hosts.connection import Connection, connect

COLUMNS = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,success,bytes,URL,view"

WriteRow = Callable[[Iterable[Any]], Any]
# Gets the share of the body that has come, and returns when more may be read.
Pace = Callable[[float], Awaitable[None]]


class RequestFailed(Exception):
    pass


class Session:
    def __init__(self, order: Order, timeout_s: float, write_row: WriteRow) -> None:
        self._view, self._timeout_s, self._write_row = order.view, timeout_s, write_row
        self._master = urlsplit(order.url)
        self._connection: Connection | None = None
        self._news = asyncio.Event()
        self._timed_out = False

    async def variants(self) -> list[str]:
        """The media playlists that the master playlist names."""
        return _uris(await self.get(f"{self._master.path}?{self._master.query}", "master playlist"))

    async def segments(self, variant: str) -> list[str]:
        folder = variant.partition("?")[0].rpartition("/")[0]
        return [f"{folder}/{uri}" for uri in _uris(await self.get(variant, "media playlist"))]

    async def get(self, path: str, label: str, headers: str = "", pace: Pace | None = None) -> bytes:
        began_ms = round(time.time() * 1000)
        try:
            status, message, body = await self._exchange(path, headers, pace)
        except OSError as error:
            status, message, body = 0, str(error), b""
        elapsed_ms, view = round(time.time() * 1000) - began_ms, self._view
        success, url = "true" if status == 200 else "false", f"http://{self._master.netloc}{path}"
        self._write_row(
            (began_ms, elapsed_ms, label, status, message, f"view {view}", success, len(body), url, view)
        )
        if status != 200:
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
            self._connection.on_news = self._news.set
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

    def _lose_patience(self) -> None:
        self._timed_out = True
        self._news.set()


def _uris(playlist: bytes) -> list[str]:
    return [line for line in playlist.decode().splitlines() if line and not line.startswith("#")]
