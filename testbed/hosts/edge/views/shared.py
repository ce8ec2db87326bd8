"""Segments at URLs that all viewers share, for a cache in front. Each request is a view of one segment."""

import random
from collections.abc import Iterator

from optimizer.routing.views import draw_quality
from testbed.hosts.edge.catalog import ServedCatalog
from testbed.hosts.edge.streams.fetcher import Fetcher
from testbed.hosts.edge.views.kinds import AdaptiveView
from testbed.hosts.edge.views.served import ViewName
from testbed.hosts.edge.views.store import Memory

_REMEMBERED_VIEWERS = 20_000


class SharedSegments:
    def __init__(
        self, catalog: ServedCatalog, fetcher: Fetcher, memory: Memory, numbers: Iterator[int]
    ) -> None:
        """`numbers` is the series that the dispatcher knows all views by."""
        self.viewers = self.served = self.most_at_once = self._at_once = 0
        self._catalog, self._fetcher, self._memory, self._numbers = catalog, fetcher, memory, numbers
        self._arrived_s: dict[int, float] = {}  # by seed

    def welcome(self, video: int, seed: int | None) -> int:
        """A viewer asks for a master playlist. Gives the quality that the plan draws for it."""
        seed = random.getrandbits(53) if seed is None else seed
        self.viewers += self._arrived_s.pop(seed, None) is None
        self._arrived_s[seed] = self._fetcher.now()
        if len(self._arrived_s) > _REMEMBERED_VIEWERS:
            del self._arrived_s[next(iter(self._arrived_s))]
        return draw_quality(self._fetcher.table, video, seed)

    async def fetch(
        self, video: int, quality: int, segment: int, seed: int | None, due_in_s: float | None
    ) -> list[bytes]:
        """A segment's k chunks, from the servers that the viewer's seed draws. Raises ViewFailed."""
        fetcher, number, served = self._fetcher, next(self._numbers), self._catalog.videos[video]
        seed = random.getrandbits(53) if seed is None else seed
        if due_in_s is None:
            played_s = fetcher.now() - self._arrived_s.get(seed, fetcher.now()) - fetcher.table.startup_s
            due_in_s = max(0.0, served.play_offsets_s[segment] - played_s)
        view = AdaptiveView(number, ViewName(video, None, seed, number), served, fetcher, self._memory)
        self._at_once += 1
        self.most_at_once = max(self.most_at_once, self._at_once)
        try:
            chunks = await view.wait_for((segment, quality), due_in_s)
            view.sent((segment, quality))
            self.served += 1
            return chunks
        finally:
            self._at_once -= 1
            view.stop_fetching()
            view.drop_all()
            fetcher.dispatch()
