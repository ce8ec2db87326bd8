"""One process's share of a load test: it keeps its seats filled, and hands on what was seen each second."""

import asyncio
import csv
import gc
import io
import os
import sys
from bisect import bisect_right
from collections import Counter
from contextlib import ExitStack
from itertools import accumulate, count
from math import inf
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from time import monotonic, process_time
from typing import Any

from optimizer.inputs.errors import InputError
from optimizer.viewers.interface import resolve_rule
from optimizer.viewers.player import Habits
from testbed.hosts.client.protocol import Message
from testbed.hosts.client.records import RequestRecord
from testbed.hosts.hls.errors import CUT_OFF
from testbed.hosts.hls.load import Load
from testbed.hosts.hls.sockets import Dialer, ViewerLink
from testbed.hosts.hls.user_agent import Access, UserAgent
from testbed.hosts.hls.viewer import HlsViewer, SegmentRow, ViewRow
from testbed.hosts.resources import Strain
from testbed.hosts.rule_files import write_rule_files

COLUMNS = {
    "requests": RequestRecord._fields,
    "segments": ("view", "video", *SegmentRow._fields),
    "views": ("view", "video", "group", "link", "start_s", *ViewRow._fields),
}
_SHORTEST_TURN_S = 1.0  # views that end at once must not become a storm
_GOLDEN = 0.6180339887498949  # its multiples spread evenly, so every group gets its share


class Seats:
    def __init__(self, load: dict[str, Any], seats: list[int], rule_files: dict[str, str]) -> None:
        """`seats` are the arguments of a range."""
        self._load, self._seats, self._rule_files = Load.from_json(load), range(*seats), rule_files
        target = self._load.target
        self._dialer = Dialer(target.pinned, target.authorities)
        self._access = [Access(target, stream, self._dialer) for stream in target.streams]
        self._shares = list(accumulate(group.share for group in self._load.groups))
        self._watching: set[HlsViewer] = set()
        self._rows: dict[str, list[Any]] = {name: [] for name in COLUMNS}
        self._samples: list[dict[str, float]] = []
        self._counts: Counter[str] = Counter()  # since the last sample
        self._outcome: Message = {}
        self._zero_at, self._ended_at, self._was_busy_s = 0.0, inf, 0.0
        self._cleanup = ExitStack()

    async def prepare(self) -> Message:
        if self._rule_files:
            folder = self._cleanup.enter_context(TemporaryDirectory(dir="."))
            write_rule_files(Path(folder), self._rule_files)
            sys.path.append(os.path.abspath(folder))
        for group in self._load.groups:
            resolve_rule(group.rule)
        if any(access.url.origin.scheme == "https" for access in self._access):
            self._dialer.tls()  # reading the system's certificates takes a while
        gc.freeze()
        gc.set_threshold(50_000, 50, 100)  # a full collection over thousands of viewers would stop them all
        return {}

    async def play(self) -> None:
        """Until the time is up, or everybody has finished."""
        self._zero_at, self._was_busy_s, strain = monotonic(), _busy_s(), Strain()
        filling = [asyncio.create_task(self._fill(seat)) for seat in self._seats]
        everyone, duration_s = asyncio.gather(*filling), self._load.duration_s
        try:
            for second in count(1):
                await asyncio.wait([everyone], timeout=self._zero_at + min(second, duration_s) - monotonic())
                if everyone.done() or second >= duration_s:
                    break
                self._take_sample(second)
            if everyone.done():
                everyone.result()
        except InputError as error:  # from the user's rule
            self._outcome["refusal"] = str(error)
        finally:
            self._take_sample(second)
            self._ended_at = monotonic()
            for task in filling:
                task.cancel()
            await asyncio.gather(everyone, *filling, return_exceptions=True)
            self._outcome |= strain.report() | {"ended_s": self._ended_at - self._zero_at}
            strain.close()

    def news(self) -> Message:
        """The samples since the last news, and the new rows of each table as CSV."""
        samples, self._samples, tables = self._samples, [], {}
        for name, rows in self._rows.items():
            text = io.StringIO()
            tidy = ([f"{cell:.4f}" if type(cell) is float else cell for cell in row] for row in rows)
            csv.writer(text, lineterminator="\n").writerows(tidy)
            tables[name] = text.getvalue()
            rows.clear()
        return {"samples": samples, "tables": tables}

    async def close(self) -> None:
        self._cleanup.close()

    async def outcome(self) -> Message:
        return self._outcome | self.news()

    async def _fill(self, seat: int) -> None:
        load = self._load
        await asyncio.sleep(self._zero_at + load.ramp_s * seat / load.viewers - monotonic())
        for view in count(seat, load.viewers):
            began_at = monotonic()
            await self._watch(view)
            if load.once:
                return
            await asyncio.sleep(began_at + _SHORTEST_TURN_S - monotonic())

    async def _watch(self, view: int) -> None:
        load, draws = self._load, Random(f"{self._load.seed} {view}")
        video = draws.randrange(len(self._access))
        number = bisect_right(self._shares, (view + load.seed % 1000) * _GOLDEN % 1 * self._shares[-1])
        group = load.groups[number]
        link = draws.randrange(len(group.links)) if group.links else None
        watch_s = draws.expovariate(1 / group.watch_s) if group.watch_s else inf
        habits = Habits(group.rule, group.capacity_s or inf, group.quality, watch_s=watch_s)
        own_link = None if link is None else ViewerLink(group.links[link], monotonic())
        agent = UserAgent(self._access[video], view, self._keep, self._zero_at, own_link)
        segments = self._rows["segments"]
        viewer = HlsViewer(agent, habits, lambda row: segments.append((view, video, *row)))
        self._watching.add(viewer)
        try:
            await viewer.watch()
        finally:
            self._watching.remove(viewer)
            labels = (view, video, number, link, viewer.began_at - self._zero_at)
            self._rows["views"].append((*labels, *viewer.row(min(monotonic(), self._ended_at))))

    def _keep(self, record: RequestRecord) -> None:
        self._rows["requests"].append(record)
        self._counts["requests"] += 1
        self._counts["errors"] += record.error not in ("", CUT_OFF)

    def _take_sample(self, second: int) -> None:
        """Sums, which the controller adds over all processes."""
        now, busy_s = monotonic(), _busy_s()
        playing = [viewer for viewer in self._watching if viewer.state.segment]
        sample = {
            "second": second,
            "busy_s": busy_s - self._was_busy_s,
            "viewers": len(self._watching),
            "starting": len(self._watching) - len(playing),
            "stalled": sum(viewer.is_stalled(now) for viewer in playing),
            "bitrate_mbps": sum(viewer.state.last_mbps for viewer in playing),
            "buffer_s": sum(max(viewer.began_at + viewer.state.runs_out_s - now, 0) for viewer in playing),
            "bytes": self._dialer.bytes,
        }
        self._samples.append(sample | dict(self._counts))
        self._was_busy_s, self._dialer.bytes, self._counts = busy_s, 0, Counter()


def _busy_s() -> float:
    """The time for which this process has had a core, or has waited for one."""
    try:
        waited_ns = int(Path("/proc/self/schedstat").read_text().split()[1])
    except OSError:  # a kernel without it, or no file left to open
        waited_ns = 0
    return process_time() + waited_ns / 1e9
