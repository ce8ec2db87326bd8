"""The built-in client. It writes the same result file as JMeter, so that one reader serves both."""

import asyncio
import csv
import time
from collections.abc import Callable, Iterable
from typing import Any

import aiohttp
from yarl import URL

from testbed.client.job import RESULTS, Job, Order, Starter

_COLUMNS = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,success,bytes,URL,view"


class _RequestFailed(Exception):
    pass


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

    async def _watch(self, order: Order, record: Callable[[Iterable[Any]], Any]) -> None:
        timeout = aiohttp.ClientTimeout(sock_connect=self._job.timeout_s, sock_read=self._job.timeout_s)
        async with aiohttp.ClientSession(
            timeout=timeout, cookie_jar=aiohttp.DummyCookieJar(), auto_decompress=False, read_bufsize=1 << 20
        ) as session:

            async def get(url: URL, label: str) -> list[bytes]:
                began = time.time()
                status, message, body = await _request(session, url)
                stamp, elapsed = round(began * 1000), round(time.time() * 1000) - round(began * 1000)
                success, size = "true" if status == 200 else "false", sum(map(len, body))
                thread = f"view {order.view}"
                record((stamp, elapsed, label, status, message, thread, success, size, url, order.view))
                if status != 200:
                    raise _RequestFailed
                return body

            try:
                master = URL(order.url)
                media = master.join(URL(_uris(await get(master, "master playlist"))[0]))
                folder = str(media.parent)
                for uri in _uris(await get(media, "media playlist")):
                    await get(URL(f"{folder}/{uri}", encoded=True), "media segment")
            except _RequestFailed:
                pass
        self._starter.finished += 1


async def _request(session: aiohttp.ClientSession, url: URL) -> tuple[int, str, list[bytes]]:
    try:
        async with session.get(url, allow_redirects=False) as response:
            return (
                response.status,
                response.reason or "",
                [part async for part in response.content.iter_any()],
            )
    except (aiohttp.ClientError, asyncio.TimeoutError) as error:
        return 0, str(error) or type(error).__name__, []


def _uris(playlist: list[bytes]) -> list[str]:
    return [line for line in b"".join(playlist).decode().splitlines() if line and not line.startswith("#")]
