"""`python -m testbed.hosts.client`: play one job, talking JSON lines with the controller.

In: the job, `go`, and then a heartbeat. Out: `ready`, progress, then `done` or `error`. When the input closes
or the heartbeat stops, the controller is gone, and everything stops.
"""

import asyncio
import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

import uvloop

from optimizer.inputs.errors import InputError
from testbed.hosts.client.builtin import BuiltinClient
from testbed.hosts.client.jmeter import JMeterClient
from testbed.hosts.client.job import RESULTS, Job, Order, Starter
from testbed.hosts.client.samplers import JMeterFailed
from testbed.hosts.resources import allow_many_files

_PROGRESS_S = 0.5
_GO_LIMIT_S = 600  # other client hosts may be slow to get ready


def _tell(**news: Any) -> None:
    print(json.dumps(news), flush=True)


async def _play(job: Job, go: asyncio.Event) -> None:
    starter = Starter(job.orders)
    client = JMeterClient(job, starter) if job.jmeter else BuiltinClient(job, starter)
    try:
        await client.prepare()
        _tell(ready=True, versions=client.versions())
        await go.wait()
        starter.start()
        cpu_before_s = client.cpu_s()
        playing = asyncio.create_task(client.play())
        while not (await asyncio.wait([playing], timeout=_PROGRESS_S))[0]:
            _tell(finished=starter.finished)
        playing.result()
        cpu_s = client.cpu_s() - cpu_before_s
        outcome = {
            "epoch_s": starter.epoch_s,
            "cpu_s": cpu_s,
            "cpu_share": cpu_s / starter.elapsed_s() / client.cores,
            "versions": client.versions(),
        }
    finally:
        await client.close()
    _tell(done=outcome)


async def main() -> None:
    loop = asyncio.get_running_loop()
    controller = asyncio.StreamReader(limit=1 << 30)
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(controller), sys.stdin)
    fields = json.loads(await controller.readline())
    heartbeat_limit_s = fields.pop("heartbeat_limit_s")
    job = Job(**{**fields, "orders": [Order(*order) for order in fields["orders"]]})
    go = asyncio.Event()
    playing = asyncio.create_task(_play(job, go))

    async def listen() -> None:
        try:
            while await asyncio.wait_for(
                controller.readline(), heartbeat_limit_s if go.is_set() else _GO_LIMIT_S
            ):
                go.set()
        except asyncio.TimeoutError:
            _tell(error="it heard nothing from the controller, and stopped playing.", lost_contact=True)
        finally:
            playing.cancel()

    listening = asyncio.create_task(listen())
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(stop, playing.cancel)
    try:
        await playing
    except (JMeterFailed, InputError) as error:
        _tell(error=str(error))
    except (asyncio.CancelledError, BrokenPipeError):
        pass
    listening.cancel()


allow_many_files()
Path("point").mkdir(exist_ok=True)
os.chdir("point")
Path(RESULTS).unlink(missing_ok=True)
uvloop.run(main())
