"""One playback of one video, as the edge sees it: what is common to both kinds of view."""

import asyncio
import logging
from abc import ABC, abstractmethod
from time import monotonic
from typing import Any, NamedTuple

from testbed.hosts.edge.catalog import ServedVideo
from testbed.hosts.edge.streams.fetcher import Fetcher, Part
from testbed.hosts.edge.views.playhead import Playhead
from testbed.hosts.edge.views.store import ChunkStore, Memory

# In real seconds, since players' connections and timers know nothing of a speed-up.
_GONE_AFTER_CLOSE_S = 3.0
_GONE_AFTER_SILENCE_S = 60.0
_SHORTEST_PAUSE_S = 1.0


class ViewFailed(Exception):
    """The view can't go on. The message is the reason."""


class ViewName(NamedTuple):
    """What a view's URLs carry: enough to take it up again, however long the player was away."""

    video: int
    quality: int | None  # None if the player chooses
    seed: int
    serial: int

    def __str__(self) -> str:
        return f"{self.video}-{'a' if self.quality is None else self.quality}-{self.seed}-{self.serial}"


class ServedView(ABC):
    """A view outlives its fetches: it may rest while its player is away, and then go on."""

    def __init__(
        self, number: int, name: ViewName, video: ServedVideo, fetcher: Fetcher, memory: Memory
    ) -> None:
        self.number, self.name, self.video = number, name, video
        self.chunks: ChunkStore[Part] = ChunkStore(memory)
        self.arrived_s = fetcher.now()
        self.playhead = Playhead(
            video.play_offsets_s,
            self.arrived_s + fetcher.table.startup_s,
            _SHORTEST_PAUSE_S * fetcher.speedup,
        )
        self.qualities: dict[int, int] = {}  # of the segments that were sent
        self.has_opened = self.has_playlist = self.has_asked = False
        self.wanted_since = self.seen_at = monotonic()
        self._fetcher = fetcher
        self._sources: dict[Part, int] = {}  # the servers whose chunks are held, a bit for each
        self._ready_s: dict[Part, float] = {}
        self._waiters: list[tuple[Part, asyncio.Future[None]]] = []
        self._failure: str | None = None
        self._viewer: asyncio.BaseTransport | None = None
        self._longest_absence_s = 0.0

    @property
    def has_ended(self) -> bool:
        """Whether the last segment has been sent at some time."""
        return len(self.video.play_offsets_s) - 1 in self.qualities

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiters)

    async def wait_for(self, part: Part, due_in_s: float | None) -> list[bytes]:
        """A segment's k chunks, which stay held until `sent`. Raises ViewFailed."""
        self.has_asked = True
        self._raise_failure()
        self.playhead.ask(self._fetcher.now(), part[0], due_in_s)
        self._want(part, due_in_s)
        while part not in self._ready_s:
            self._raise_failure()
            entry = (part, asyncio.get_running_loop().create_future())
            self._waiters.append(entry)
            try:
                await entry[1]
            except asyncio.CancelledError:  # the player has closed its connection
                self._stop_waiting(entry)
                self.not_sent(part)
                raise
            self._stop_waiting(entry)
            if part not in self._ready_s:  # it failed, or another request took it
                self._raise_failure()
                self._want(part, due_in_s)
        return self.chunks.read(part)

    def sent(self, part: Part) -> None:
        """The player has had this segment to its last byte."""
        self.playhead.send(self._fetcher.now(), part[0], self._ready_s.pop(part))
        self.qualities[part[0]] = part[1]
        del self._sources[part]
        self.chunks.free(part)

    @abstractmethod
    def not_sent(self, part: Part) -> None:
        """The player gave up its request, or took only a range of the segment."""

    def add_chunk(self, part: Part, server: int, chunk: bytes) -> None:
        try:
            self.chunks.add(part, chunk)
        except OSError as error:
            self.fail(f"the edge could not spool a chunk to disk: {error}")
            return
        sources = self._sources[part] = self._sources.get(part, 0) | 1 << server
        if sources.bit_count() == self._fetcher.codec.k:
            self._complete(part)

    def drop(self, part: Part) -> None:
        """Throw away what is held of a segment."""
        self._sources.pop(part, None)
        self._ready_s.pop(part, None)
        self.chunks.discard(part)

    def fail(self, reason: str) -> None:
        """Give up all that is held and fetched. Those who wait are told why, or else the next to ask."""
        self._failure = reason
        self.stop_fetching()
        self.drop_all()
        for _, waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)

    def stop_fetching(self) -> None:
        """Free the view's streams. The fetcher must dispatch afterwards."""
        self._fetcher.stop(self.number)

    def drop_all(self) -> None:
        """Throw away every chunk. Nothing may be being fetched."""
        for part in list(self._sources):
            self.drop(part)
        self._sources, self._ready_s = {}, {}  # an emptied dict keeps its size
        self.chunks.clear()

    def seen_on(self, viewer: asyncio.BaseTransport | None) -> None:
        """A request came on this connection."""
        if viewer is not self._viewer and not self.is_connected() and not self._waiters:
            self._longest_absence_s = max(self._longest_absence_s, monotonic() - self.seen_at)
        self._viewer, self.seen_at = viewer, monotonic()

    def is_connected(self, other_than: asyncio.BaseTransport | None = None) -> bool:
        """Whether the connection of its last request is open."""
        return self._viewer is not None and self._viewer is not other_than and not self._viewer.is_closing()

    def is_abandoned(self) -> bool:
        """Whether its player seems gone. One that has come back from an absence is given longer."""
        limit_s = _GONE_AFTER_SILENCE_S
        if not self.is_connected() or not (self.has_playlist or self.has_asked):
            limit_s = min(limit_s, _GONE_AFTER_CLOSE_S + 2 * self._longest_absence_s)
        return not self._waiters and monotonic() - self.seen_at > limit_s

    def record(self) -> dict[str, Any]:
        """What the view has been sent, with null for a segment that it has not, and its stall so far."""
        return {
            "name": str(self.name),
            "video": self.name.video,
            "seed": self.name.seed,
            "qualities": [self.qualities.get(segment) for segment in range(len(self.video.play_offsets_s))],
            "stall_s": self.playhead.stall_s,
        }

    @abstractmethod
    def _want(self, part: Part, due_in_s: float | None) -> None:
        """See to it that this segment is held or on its way."""

    def _complete(self, part: Part) -> None:
        self._ready_s[part] = self._fetcher.now()
        for wanted, waiter in self._waiters:
            if wanted == part and not waiter.done():
                waiter.set_result(None)

    def _stop_waiting(self, entry: tuple[Part, "asyncio.Future[None]"]) -> None:
        self._waiters.remove(entry)
        self.seen_at = monotonic()

    def _blame_rule(self, error: Exception) -> None:
        logging.error("the routing rule failed", exc_info=error)
        self.fail(f"the routing rule failed: {error}")

    def _raise_failure(self) -> None:
        """Once all have been told, the next request tries afresh, since the servers may be back."""
        if (reason := self._failure) is not None:
            if not self._waiters:
                self._failure = None
            raise ViewFailed(reason)
