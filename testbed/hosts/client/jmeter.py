"""Runs JMeter on a job, with a deadline for each view.

Each thread asks a small server here for its next view, and is answered at that view's start. JMeter's own
timers overshoot by tens of milliseconds, which a speed-up would multiply. Java can't stop one thread that
spins, so JMeter is killed once every view has ended or passed its deadline.
"""

import asyncio
import contextlib
import csv
import os
import re
import signal
import socket
from collections import deque
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

from testbed.hosts.client.job import RESULTS, Job, Order, Starter
from testbed.hosts.client.samplers import PLUGIN, PLUGIN_TITLE, JMeterFailed, Sampler, set_up_sampler


class _Watched(NamedTuple):
    thread: str
    order: Order
    deadline_s: float


class Deadlines:
    """A request's timeout is not enough: a sampler can spin without making one, and a body can trickle."""

    def __init__(self, starter: Starter, limit_s: float) -> None:
        self._starter, self._limit_s = starter, limit_s
        self._playing: dict[str, _Watched] = {}
        self._ended_late: list[_Watched] = []

    def begin(self, thread: str, order: Order) -> None:
        """This thread has been given a view."""
        self._playing[thread] = _Watched(thread, order, self._starter.elapsed_s() + self._limit_s)

    def end(self, thread: str) -> None:
        """This thread is done with its view, if it had one."""
        view = self._playing.pop(thread, None)
        if view and self._is_late(view):
            self._ended_late.append(view)

    def any_in_time(self) -> bool:
        """Whether a view is still worth waiting for."""
        return not all(map(self._is_late, self._playing.values()))

    def record_missed(self, results: Path) -> None:
        """Add a failed row for each view that passed its deadline. JMeter must have ended."""
        missed = [*self._ended_late, *filter(self._is_late, self._playing.values())]
        if not missed:
            return
        with results.open("rb+") as file:
            columns = next(csv.reader([file.readline().decode()]))
            # A JMeter that was killed may have left half a row.
            file.truncate(file.tell() + sum(len(line) for line in file if line.endswith(b"\n")))
        with results.open("a", newline="", encoding="utf-8") as text:
            rows = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
            rows.writerows(map(self._failed_row, missed))

    def _is_late(self, view: _Watched) -> bool:
        return self._starter.elapsed_s() > view.deadline_s

    def _failed_row(self, view: _Watched) -> dict[str, object]:
        return {
            "timeStamp": round((self._starter.epoch_s + view.deadline_s) * 1000),
            "elapsed": 0,
            "label": "media segment",
            "responseCode": "deadline",
            "responseMessage": f"JMeter's sampler passed the view's deadline of {self._limit_s:.0f} s",
            "threadName": f"viewers 1-{view.thread}",
            "success": "false",
            "bytes": 0,
            "URL": view.order.url,
            "view": view.order.view,
        }


_START_LIMIT_S = 180
_EXIT_LIMIT_S = 20
_POLL_S = 0.05
# Enough requests for the JVM to compile its HTTP path before the first view.
_WARM_UP_REQUESTS = 2500
_CONSOLE, _LOG = Path("jmeter.out"), Path("jmeter.log")


class JMeterClient:
    cores = len(os.sched_getaffinity(0))

    def __init__(self, job: Job, starter: Starter) -> None:
        self._job, self._starter = job, starter
        self._sampler: Sampler | None = None
        # Twice a request's timeout, so that a request that fails can give its own reason first.
        self._deadlines = Deadlines(starter, 2 * job.timeout_s)
        self._idle: list[tuple[str, asyncio.Future[Order | None]]] = []  # with each thread's number
        self._overdue: deque[Order] = deque()
        self._asked = 0
        self._over = False
        self._process: asyncio.subprocess.Process | None = None
        self._runner = web.ServerRunner(web.Server(self._next_view, access_log=None), shutdown_timeout=0.1)

    async def prepare(self) -> None:
        await self._runner.setup()
        self._sampler = set_up_sampler(self._job)
        listener = socket.create_server(("127.0.0.1", 0), backlog=4096)
        await web.SockSite(self._runner, listener, backlog=4096).start()
        await self._launch(listener.getsockname()[1], self._sampler)
        for _ in range(round(_START_LIMIT_S / _POLL_S)):
            if len(self._idle) == self._job.threads:
                return
            await self._wait_a_little()
        raise self._failure(f"had {len(self._idle)} of {self._job.threads} threads after {_START_LIMIT_S} s")

    async def play(self) -> None:
        async for order in self._starter.orders():
            self._check_running()
            if self._idle:
                thread, waiting = self._idle.pop()  # the latest to finish has the warmest connection
                self._deadlines.begin(thread, order)
                waiting.set_result(order)
            else:
                self._overdue.append(order)
        while self._deadlines.any_in_time():
            await self._wait_a_little()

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
        known = {name: found[1] for name, pattern in patterns.items() if (found := re.search(pattern, log))}
        if self._sampler and self._sampler.name == PLUGIN:
            known[PLUGIN_TITLE] = self._sampler.version or "unknown"
        return known

    async def close(self) -> None:
        self._over = True
        finished = self._starter.finished == len(self._job.orders)
        for _, waiting in self._idle:
            if not waiting.done():
                waiting.set_result(None)
        if process := self._process:
            with contextlib.suppress(asyncio.TimeoutError):
                await asyncio.wait_for(process.wait(), _EXIT_LIMIT_S if finished else 0.01)
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
                await process.wait()
        await self._runner.cleanup()
        self._deadlines.record_missed(Path(RESULTS))

    async def _launch(self, port: int, sampler: Sampler) -> None:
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
        if sampler.jars:
            properties["search_paths"] = ";".join(sampler.jars)
        arguments = ["-n", "-t", sampler.plan, "-q", "testbed.properties", "-j", str(_LOG)]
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
        thread = request.query["thread"]
        self._deadlines.end(thread)
        self._asked += 1
        self._starter.finished = max(0, self._asked - self._job.threads)
        order: Order | None = None
        if self._overdue and not self._over:
            order = self._overdue.popleft()
            self._deadlines.begin(thread, order)
        elif not self._over:
            waiting = asyncio.get_running_loop().create_future()
            self._idle.append((thread, waiting))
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
