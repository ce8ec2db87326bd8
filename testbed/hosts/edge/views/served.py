"""One playback of one video, as the edge sees it."""

import asyncio
from time import monotonic

from testbed.hosts.edge.catalog import Video
from testbed.hosts.edge.views.store import ChunkStore, Memory

_AWAITED, _READY, _SENT = range(3)
_GONE_AFTER_CLOSE_S = 3.0
_GONE_AFTER_SILENCE_S = 60.0


class ViewFailed(Exception):
    """The view can't be completed. The message is the reason."""


class ServedView:
    def __init__(self, number: int, name: str, video: Video, quality: int, memory: Memory) -> None:
        self.number = number
        self.name = name
        self.video = video
        self.quality = quality
        self.rendition = video.renditions[quality]
        self.chunks = ChunkStore(memory)
        self.arrived_at = self._seen_at = monotonic()
        self.failure: str | None = None
        self.worst_lag_s = 0.0  # playback seconds from a segment's place in the video to its arrival
        self.awaited = self.unsent = len(video.play_offsets_s)
        self._states = bytearray(self.awaited)
        self._waiters: list[tuple[int, asyncio.Future[None]]] = []
        self._viewer: asyncio.BaseTransport | None = None

    def awaits(self, segment: int) -> bool:
        return self._states[segment] == _AWAITED

    def was_sent(self, segment: int) -> bool:
        return self._states[segment] == _SENT

    def complete(self, segment: int, speedup: float) -> None:
        self._states[segment] = _READY
        self.awaited -= 1
        lag_s = (monotonic() - self.arrived_at) * speedup - self.video.play_offsets_s[segment]
        self.worst_lag_s = max(self.worst_lag_s, lag_s)
        for wanted, waiter in self._waiters:
            if wanted == segment and not waiter.done():
                waiter.set_result(None)

    async def take(self, segment: int) -> list[bytes] | None:
        """Wait for a segment's k chunks. None if they have gone to another request."""
        if self.awaits(segment):
            entry = (segment, asyncio.get_running_loop().create_future())
            self._waiters.append(entry)
            try:
                await entry[1]
            finally:
                self._waiters.remove(entry)
                self._seen_at = monotonic()
        if self.failure is not None:
            raise ViewFailed(self.failure)
        if self.was_sent(segment):
            return None
        self._states[segment] = _SENT
        self.unsent -= 1
        return self.chunks.take(segment)

    def end(self, failure: str | None) -> None:
        self.failure = failure
        self._states = bytearray([_SENT]) * len(self._states)
        self.chunks.clear()
        for _, waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)

    def seen_on(self, viewer: asyncio.BaseTransport | None) -> None:
        self._viewer, self._seen_at = viewer, monotonic()

    def is_abandoned(self) -> bool:
        connected = self._viewer is not None and not self._viewer.is_closing()
        limit_s = _GONE_AFTER_SILENCE_S if connected else _GONE_AFTER_CLOSE_S
        return not self._waiters and monotonic() - self._seen_at > limit_s
