"""How a client talks with the controller, in JSON lines. It knows nothing of what is played, or against what.

In: the job, `"go"`, and then a heartbeat, or `"stop"` to end early with what there is. Out: `ready`, news
twice a second, and then `done` or `error`. When the input closes or the heartbeat stops, the controller is
gone, and everything stops.
"""

import asyncio
import json
import signal
import sys
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import uvloop

from optimizer.inputs.errors import InputError
from testbed.hosts.resources import allow_many_files

GO, HEARTBEAT, STOP = "go", "still here", "stop"
_NEWS_S = 0.5
_GO_LIMIT_S = 600  # other client hosts may be slow to get ready

Message = dict[str, Any]


class ClientFailed(Exception):
    """The client can't go on. Its text is for the user."""


class Client(Protocol):
    async def prepare(self) -> Message:
        """Get ready to start at once. What it gives is sent with `ready`."""

    async def play(self) -> None:
        """It is cancelled on `stop`."""

    def news(self) -> Message:
        """How far it is. None of its keys may be `done` or `error`."""

    async def close(self) -> None:
        """Called however the playing ended."""

    async def outcome(self) -> Message:
        """Called after `close`, if all went well. What it gives is sent as `done`."""


def serve(make_client: Callable[[Message], Client]) -> None:
    """Play the job on the standard input. It has `heartbeat_limit_s`, and the rest is for the client."""
    allow_many_files()
    uvloop.run(_serve(make_client))


async def _serve(make_client: Callable[[Message], Client]) -> None:
    loop = asyncio.get_running_loop()
    controller = asyncio.StreamReader(limit=1 << 30)
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(controller), sys.stdin)
    job = json.loads(await controller.readline())
    heartbeat_limit_s = job.pop("heartbeat_limit_s")
    go, stop = asyncio.Event(), asyncio.Event()
    working = asyncio.create_task(_work(lambda: make_client(job), go, stop))

    async def listen() -> None:
        try:
            while line := await asyncio.wait_for(
                controller.readline(), heartbeat_limit_s if go.is_set() else _GO_LIMIT_S
            ):
                go.set()
                if json.loads(line) == STOP:
                    stop.set()
        except asyncio.TimeoutError:
            _tell(error="it heard nothing from the controller, and stopped playing.", lost_contact=True)
        finally:
            working.cancel()

    listening = asyncio.create_task(listen())
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(ending, working.cancel)
    try:
        await working
    except (ClientFailed, InputError) as error:
        _tell(error=str(error))
    except (asyncio.CancelledError, BrokenPipeError):
        pass
    listening.cancel()


async def _work(make_client: Callable[[], Client], go: asyncio.Event, stop: asyncio.Event) -> None:
    client = make_client()
    try:
        _tell(ready=True, **await client.prepare())
        await go.wait()
        await _with_news(client, client.play(), stop)
    finally:
        await client.close()
    _tell(done=await _with_news(client, client.outcome(), asyncio.Event()))


async def _with_news(client: Client, work: Awaitable[Any], stop: asyncio.Event) -> Any:
    """What the work gives, or None if it was stopped."""
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=_NEWS_S))[0]:
            _tell(**client.news())
            if stop.is_set():
                return None
        return task.result()
    finally:
        task.cancel()
        await asyncio.wait([task])


def _tell(**news: Any) -> None:
    print(json.dumps(news), flush=True)
