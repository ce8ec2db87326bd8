"""`python -m testbed.hosts.client`: play a slice of a schedule, with JMeter or the built-in client."""

import asyncio
import os
from pathlib import Path

from testbed.hosts.client.builtin import BuiltinClient
from testbed.hosts.client.jmeter import JMeterClient
from testbed.hosts.client.job import RECORDS, RESULTS, Job, Order, Starter
from testbed.hosts.client.jtl import write_records
from testbed.hosts.client.protocol import Message, serve


class ScheduledClient:
    def __init__(self, fields: Message) -> None:
        self._job = job = Job(**{**fields, "orders": [Order(*order) for order in fields["orders"]]})
        self._starter = Starter(job.orders)
        self._client = JMeterClient(job, self._starter) if job.jmeter else BuiltinClient(job, self._starter)
        self._outcome: Message = {}

    async def prepare(self) -> Message:
        await self._client.prepare()
        return {"versions": self._client.versions()}

    async def play(self) -> None:
        self._starter.start()
        cpu_before_s = self._client.cpu_s()
        await self._client.play()
        cpu_s = self._client.cpu_s() - cpu_before_s
        self._outcome = {
            "cpu_s": cpu_s,
            "cpu_share": cpu_s / self._starter.elapsed_s() / self._client.cores,
            "versions": self._client.versions(),
        }

    def news(self) -> Message:
        return {"finished": self._starter.finished}

    async def close(self) -> None:
        await self._client.close()

    async def outcome(self) -> Message:
        if self._job.jmeter:
            paths = Path(RESULTS), Path(RECORDS)
            await asyncio.to_thread(write_records, *paths, self._starter.epoch_s, self._job.speedup)
        return self._outcome


Path("point").mkdir(exist_ok=True)
os.chdir("point")
for name in (RESULTS, RECORDS):
    Path(name).unlink(missing_ok=True)
serve(ScheduledClient)
