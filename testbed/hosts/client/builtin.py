"""The built-in client. It writes a record of each request, and the same as a JTL for other tools."""

import asyncio
import time
from contextlib import closing, suppress
from pathlib import Path

from testbed.hosts.client import jtl
from testbed.hosts.client.adaptive import LOG_COLUMNS, Crowd
from testbed.hosts.client.job import PLAYERS_LOG, RECORDS, RESULTS, Job, Order, Starter
from testbed.hosts.client.records import RequestRecord, WriteRow, record_writer, table_writer
from testbed.hosts.client.session import Emit, RequestFailed, Session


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
        with (
            record_writer(Path(RECORDS)) as records,
            table_writer(Path(RESULTS), jtl.COLUMNS.split(",")) as export,
            table_writer(Path(PLAYERS_LOG), LOG_COLUMNS.split(",")) as log,
        ):

            def emit(record: RequestRecord, url: str) -> None:
                records(record)
                export(jtl.jtl_row(record, url, self._starter.epoch_s, self._job.speedup))

            orders = self._starter.orders()
            await asyncio.gather(
                *[asyncio.create_task(self._watch(each, emit, log)) async for each in orders]
            )

    async def _watch(self, order: Order, emit: Emit, log: WriteRow) -> None:
        session = Session(order, self._job.timeout_s, self._now_s, emit)
        with closing(session), suppress(RequestFailed):
            if viewer := self._crowd and self._crowd.viewer(order.view, session):
                await viewer.watch(order.view, log)
            else:
                for number, path in enumerate(await session.segments((await session.variants())[0])):
                    await session.segment(path, number)
        self._starter.finished += 1

    def _now_s(self) -> float:
        return round(self._starter.elapsed_s() * self._job.speedup, 6)
