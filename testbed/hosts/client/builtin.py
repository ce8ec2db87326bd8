"""The built-in client. It writes the same result file as JMeter, so that one reader serves both."""

import asyncio
import csv
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from testbed.hosts.client.adaptive import LOG_COLUMNS, Crowd
from testbed.hosts.client.job import REQUESTS, RESULTS, Job, Order, Starter
from testbed.hosts.client.session import COLUMNS, RequestFailed, Session, WriteRow


class BuiltinClient:
    cores = 1

    def __init__(self, job: Job, starter: Starter) -> None:
        self._job, self._starter = job, starter
        self._crowd = Crowd(**job.players) if job.players else None

    async def prepare(self) -> None:
        pass

    def cpu_s(self) -> float:
        return time.process_time()

    def versions(self) -> dict[str, str]:
        return {}

    async def close(self) -> None:
        pass

    async def play(self) -> None:
        with _table(RESULTS, COLUMNS) as results, _table(REQUESTS, LOG_COLUMNS) as log:
            orders = self._starter.orders()
            await asyncio.gather(
                *[asyncio.create_task(self._watch(each, results, log)) async for each in orders]
            )

    async def _watch(self, order: Order, results: WriteRow, log: WriteRow) -> None:
        with closing(Session(order, self._job.timeout_s, results)) as session, suppress(RequestFailed):
            if viewer := self._crowd and self._crowd.viewer(order.view, session):
                await viewer.watch(order.view, log)
            else:
                for path in await session.segments((await session.variants())[0]):
                    await session.get(path, "media segment")
        self._starter.finished += 1


@contextmanager
def _table(name: str, columns: str) -> Iterator[WriteRow]:
    with open(name, "w", newline="", encoding="utf-8") as file:
        file.write(columns + "\r\n")
        yield csv.writer(file).writerow
