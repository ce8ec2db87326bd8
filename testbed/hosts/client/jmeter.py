"""Runs JMeter on a job.

Each of JMeter's threads asks a small loopback server for its next view, and is answered at that view's
start time. JMeter's own timers overshoot by tens of milliseconds, which a speed-up would multiply.
"""

import asyncio
import contextlib
import os
import re
import signal
import socket
from collections import deque
from pathlib import Path

from aiohttp import web

from testbed.hosts.client.job import RESULTS, Job, Order, Starter

_START_LIMIT_S = 180
_EXIT_LIMIT_S = 20
_POLL_S = 0.05
# Enough requests for the JVM to compile its HTTP path before the first view.
_WARM_UP_REQUESTS = 2500
_CONSOLE, _LOG = Path("jmeter.out"), Path("jmeter.log")


class JMeterFailed(Exception):
    pass


class JMeterClient:
    cores = len(os.sched_getaffinity(0))

    def __init__(self, job: Job, starter: Starter) -> None:
        self._job, self._starter = job, starter
        self._idle: list[asyncio.Future[Order | None]] = []
        self._overdue: deque[Order] = deque()
        self._asked = 0
        self._over = False
        self._process: asyncio.subprocess.Process | None = None
        self._runner = web.ServerRunner(web.Server(self._next_view, access_log=None), shutdown_timeout=0.1)

    async def prepare(self) -> None:
        await self._runner.setup()
        listener = socket.create_server(("127.0.0.1", 0), backlog=4096)
        await web.SockSite(self._runner, listener, backlog=4096).start()
        await self._launch(listener.getsockname()[1])
        for _ in range(round(_START_LIMIT_S / _POLL_S)):
            if len(self._idle) == self._job.threads:
                return
            await self._wait_a_little()
        raise self._failure(f"had {len(self._idle)} of {self._job.threads} threads after {_START_LIMIT_S} s")

    async def play(self) -> None:
        async for order in self._starter.orders():
            self._check_running()
            if self._idle:
                self._idle.pop().set_result(order)  # the latest to finish has the warmest connection
            else:
                self._overdue.append(order)
        written, written_at = 0, self._starter.elapsed_s()
        while len(self._idle) < self._job.threads:
            await self._wait_a_little()
            if (size := Path(RESULTS).stat().st_size) > written:
                written, written_at = size, self._starter.elapsed_s()
            elif self._starter.elapsed_s() - written_at > 2 * self._job.timeout_s:
                return  # a thread has died; its view will be counted as failed

    def cpu_s(self) -> float:
        """Of the whole process group, since the command may be a script that starts Java."""
        ticks = 0
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                fields = stat.read_bytes().rpartition(b") ")[2].split()
                if self._process and int(fields[2]) == self._process.pid:
                    ticks += int(fields[11]) + int(fields[12])
        return ticks / os.sysconf("SC_CLK_TCK")

    def versions(self) -> dict[str, str]:
        log = _LOG.read_text(errors="replace")
        patterns = {"JMeter": r"JMeter: Version (\S+)", "Java": r"java\.version=(\S+)"}
        return {name: found[1] for name, pattern in patterns.items() if (found := re.search(pattern, log))}

    async def close(self) -> None:
        self._over = True
        finished = self._starter.finished == len(self._job.orders)
        for waiting in self._idle:
            if not waiting.done():
                waiting.set_result(None)
        if process := self._process:
            with contextlib.suppress(asyncio.TimeoutError):
                await asyncio.wait_for(process.wait(), _EXIT_LIMIT_S if finished else 0.01)
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
                await process.wait()
        await self._runner.cleanup()

    async def _launch(self, port: int) -> None:
        job = self._job
        assert job.jmeter
        for name, text in job.jmeter_files.items():
            Path(name).write_text(text, encoding="utf-8")
        properties = {
            "testbed.starter_port": port,
            "testbed.threads": job.threads,
            "testbed.warm_up_url": job.orders[0].url.partition("/videos/")[0] + "/health",
            "testbed.warm_up_requests": -(-_WARM_UP_REQUESTS // job.threads),
            "testbed.timeout_ms": round(job.timeout_s * 1000),
            "testbed.results": RESULTS,
            # Storing less of each body halves JMeter's CPU, but a playlist must not be cut.
            "httpsampler.max_bytes_to_store_per_request": job.longest_playlist_bytes + 1024,
        }
        arguments = ["-n", "-t", plan_for(job.jmeter), "-q", "testbed.properties", "-j", str(_LOG)]
        with _CONSOLE.open("wb") as console:
            try:
                self._process = await asyncio.create_subprocess_exec(
                    *job.jmeter,
                    *arguments,
                    *(f"-J{name}={value}" for name, value in properties.items()),
                    stdin=asyncio.subprocess.DEVNULL,
                    stdout=console,
                    stderr=console,
                    start_new_session=True,
                )
            except OSError as error:
                raise JMeterFailed(f"JMeter could not be started: {error}") from None

    async def _next_view(self, request: web.BaseRequest) -> web.Response:
        self._asked += 1
        self._starter.finished = max(0, self._asked - self._job.threads)
        order: Order | None = None
        if self._overdue and not self._over:
            order = self._overdue.popleft()
        elif not self._over:
            self._idle.append(waiting := asyncio.get_running_loop().create_future())
            order = await waiting
        if order is None:
            return web.Response(status=410)
        return web.Response(text=f"{order.view} {order.url}")

    async def _wait_a_little(self) -> None:
        await asyncio.sleep(_POLL_S)
        self._check_running()

    def _check_running(self) -> None:
        if self._process and self._process.returncode is not None:
            raise self._failure(f"ended early with status {self._process.returncode}")

    def _failure(self, what: str) -> JMeterFailed:
        last_words = " ".join(_CONSOLE.read_text(errors="replace").splitlines()[-4:])
        return JMeterFailed(f"JMeter {what}: {last_words} (its log is {_LOG.absolute()})")


def plan_for(command: list[str]) -> str:
    """BlazeMeter's sampler where this JMeter has the plugin, and stock samplers otherwise."""
    has_plugin = any(Path(command[-1]).parent.parent.glob("lib/ext/jmeter-bzm-hls*.jar"))
    return "blazemeter.jmx" if has_plugin else "stock.jmx"
