"""Drives a player with the real clock and a real connection, over the viewer's own link."""

import asyncio
import sys
import time
from pathlib import Path
from typing import Any

from optimizer.viewers.player import Habits, Player, SegmentRequest
from optimizer.viewers.state import Ladder
from optimizer.viewers.trace import Trace, after_sending, latency_at
from testbed.hosts.client.records import WriteRow
from testbed.hosts.client.session import Session
from testbed.hosts.rule_files import write_rule_files

# A row has all that the player was told of one request, so its decisions can be made again.
LOG_COLUMNS = "view,segment,quality,asked_s,buffer_s,latency_s,first_byte_s,done_s,late_s"
_TIMER_S = 0.0005  # the event loop rounds a wait to the nearest millisecond


class AdaptiveViewer:
    """Its times are playback seconds from the view's start. Playlists do not cross the viewer's link."""

    def __init__(self, session: Session, player: Player, link: Trace, speedup: float) -> None:
        self._session, self._player, self._link, self._speedup = session, player, link, speedup
        self._began = time.monotonic()

    async def watch(self, view: int, log: WriteRow) -> None:
        variants = await self._session.variants()
        playlists: dict[int, list[str]] = {}
        while request := self._player.request():
            segment, quality = request.segment, request.quality
            if quality not in playlists:
                playlists[quality] = await self._session.segments(variants[quality])
            latency_s = latency_at(self._link, request.asked_s)
            late_s = await self._sleep_until(request.asked_s + latency_s)
            first_byte_s, read_late_s = await self._download(playlists[quality][segment], request)
            done_s = self._now_s()
            self._player.receive(latency_s, done_s)
            times_s = (request.asked_s, request.buffer_s, latency_s, first_byte_s, done_s)
            log((view, segment, quality, *times_s, late_s + read_late_s))

    async def _download(self, path: str, request: SegmentRequest) -> tuple[float, float]:
        """Gives when the edge began to answer, and how much later than the link allowed the last read was."""
        first_byte_s: float | None = None
        late_s = 0.0

        async def pace(share: float) -> None:
            nonlocal first_byte_s, late_s
            first_byte_s = first_byte_s or self._now_s()
            late_s = await self._sleep_until(after_sending(self._link, first_byte_s, share * request.mbit))

        deadline_ms = round(1000 * max(request.due_s - self._now_s(), 0))
        cmcd = f"CMCD-Request: bl={round(1000 * request.buffer_s)},dl={deadline_ms}\r\n"
        await self._session.segment(path, request.segment, request.quality, cmcd, pace)
        return first_byte_s or self._now_s(), late_s

    async def _sleep_until(self, time_s: float) -> float:
        """Gives how late it woke."""
        if (real_s := (time_s - self._now_s()) / self._speedup) > _TIMER_S:
            await asyncio.sleep(real_s)
        return self._now_s() - time_s

    def _now_s(self) -> float:
        return (time.monotonic() - self._began) * self._speedup


class Crowd:
    """The players of one client host, as the controller describes them in JSON."""

    def __init__(
        self,
        viewers: dict[str, list[Any]],
        ladders: dict[str, list[Any]],
        links: dict[str, list[Any]],
        rule_files: dict[str, str],
        speedup: float,
    ) -> None:
        """`viewers` has, by view, the keys of its ladder and its link, and its habits."""
        self._viewers, self._ladders, self._links, self._speedup = viewers, ladders, links, speedup
        folder = Path("rule").absolute()
        write_rule_files(folder, rule_files)
        sys.path.append(str(folder))

    def viewer(self, view: int, session: Session) -> AdaptiveViewer | None:
        """None for a view that has no player."""
        if str(view) not in self._viewers:
            return None
        video, link, habits = self._viewers[str(view)]
        player = Player(Ladder(*self._ladders[str(video)]), Habits(*habits))
        return AdaptiveViewer(session, player, Trace(*self._links[str(link)]), self._speedup)
