"""The built-in client. It writes the same result file as JMeter, so that one reader serves both."""

import asyncio
import csv
import time
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import urlsplit

from testbed.hosts.client.job import RESULTS, Job, Order, Starter
from testbed.hosts.connection import Connection, connect

_COLUMNS = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,success,bytes,URL,view"

Record = Callable[[Iterable[Any]], Any]


class BuiltinClient:
    cores = 1

    def __init__(self, job: Job, starter: Starter) -> None:
        self._job, self._starter = job, starter

    async def prepare(self) -> None:
        pass

    def cpu_s(self) -> float:
        return time.process_time()

    def versions(self) -> dict[str, str]:
        return {}

    async def close(self) -> None:
        pass

    async def play(self) -> None:
        with open(RESULTS, "w", newline="", encoding="utf-8") as results:
            results.write(_COLUMNS + "\r\n")
            record = csv.writer(results).writerow
            views = [
                asyncio.create_task(self._watch(order, record)) async for order in self._starter.orders()
            ]
            await asyncio.gather(*views)

    async def _watch(self, order: Order, record: Record) -> None:
        await _Viewer(order, self._job.timeout_s, record).watch()
        self._starter.finished += 1


class _RequestFailed(Exception):
    pass


class _Viewer:
    """One view, on a connection of its own."""

    def __init__(self, order: Order, timeout_s: float, record: Record) -> None:
        self._view, self._timeout_s, self._record = order.view, timeout_s, record
        self._master = urlsplit(order.url)
        self._connection: Connection | None = None
        self._news = asyncio.Event()
        self._timed_out = False

    async def watch(self) -> None:
        try:
            master = await self._get(f"{self._master.path}?{self._master.query}", "master playlist")
            media = _uris(master)[0]
            folder = media.rpartition("/")[0]
            for uri in _uris(await self._get(media, "media playlist")):
                await self._get(f"{folder}/{uri}", "media segment")
        except _RequestFailed:
            pass
        finally:
            if self._connection:
                self._connection.discard()

    async def _get(self, path: str, label: str) -> bytes:
        began_ms = round(time.time() * 1000)
        try:
            status, message, body = await self._exchange(path)
        except OSError as error:
            status, message, body = 0, str(error), b""
        elapsed_ms, view = round(time.time() * 1000) - began_ms, self._view
        success, url = "true" if status == 200 else "false", f"http://{self._master.netloc}{path}"
        self._record(
            (began_ms, elapsed_ms, label, status, message, f"view {view}", success, len(body), url, view)
        )
        if status != 200:
            raise _RequestFailed
        return body

    async def _exchange(self, path: str) -> tuple[int, str, bytes]:
        if self._connection is None:
            host, _, port = self._master.netloc.rpartition(":")
            self._connection = await connect(host, int(port), self._timeout_s)
            self._connection.on_news = self._news.set
        connection = self._connection
        connection.get(path)
        patience = asyncio.get_running_loop().call_later(self._timeout_s, self._lose_patience)
        try:
            while connection.status is None or connection.buffered < connection.length:
                if connection.closed:
                    raise ConnectionError("the edge closed the connection")
                if self._timed_out:
                    raise TimeoutError(f"the edge gave no answer for {self._timeout_s:.0f} s")
                self._news.clear()
                await self._news.wait()
        finally:
            patience.cancel()
        return (
            connection.status,
            connection.reason.decode(errors="replace"),
            connection.take(connection.buffered),
        )

    def _lose_patience(self) -> None:
        self._timed_out = True
        self._news.set()


def _uris(playlist: bytes) -> list[str]:
    return [line for line in playlist.decode().splitlines() if line and not line.startswith("#")]
