"""All the views under one plan: finding them by name, letting them rest, and counting them."""

import asyncio
import random
from itertools import count
from time import monotonic
from typing import Any

from optimizer.routing.views import draw_quality
from testbed.hosts.edge.catalog import ServedCatalog
from testbed.hosts.edge.streams.fetcher import Fetcher
from testbed.hosts.edge.views.kinds import AdaptiveView, WholeView
from testbed.hosts.edge.views.served import ServedView, ViewName
from testbed.hosts.edge.views.shared import SharedSegments
from testbed.hosts.edge.views.store import Memory

_RESTING_CHUNKS_KEPT_S = 300.0
_RESTING_MEMORY_SHARE = 0.5  # past this share of the allowance, resting views make way for open ones
# The records of closed views that are kept, at most, and the segments in them all.
_REMEMBERED_VIEWS, _REMEMBERED_SEGMENTS = 2000, 200_000


class ViewRegistry:
    """A view is open while it may use the streams. It then rests with its chunks, and at last is a record."""

    def __init__(self, catalog: ServedCatalog, fetcher: Fetcher, memory: Memory) -> None:
        self._catalog, self._fetcher, self._memory = catalog, fetcher, memory
        self._open: dict[ViewName, ServedView] = {}
        self._resting: dict[ViewName, ServedView] = {}
        self._closed: dict[ViewName, ServedView] = {}
        self._closed_segments = 0
        self._seeded: dict[tuple[int, int], ServedView] = {}  # open views that were fetched unasked
        self._numbers = count()
        self.shared = SharedSegments(catalog, fetcher, memory, self._numbers)
        self._started = self._completed = self._most_open = 0
        self._total_stall_s = 0.0

    def welcome(
        self, video: int, seed: int | None, is_adaptive: bool, viewer: asyncio.BaseTransport | None
    ) -> ServedView:
        """A new view, for a master playlist. Raises ViewFailed.

        A view with a seed is a scheduled one, and its fetch starts now, as in the model. Any other costs
        nothing until it asks for a segment, since many players load the master twice.
        """
        is_seeded, number = seed is not None, next(self._numbers)
        seed = random.getrandbits(53) if seed is None else seed
        quality = None if is_adaptive else draw_quality(self._fetcher.table, video, seed)
        view = self._make(number, ViewName(video, quality, seed, number))
        view.seen_on(viewer)
        if is_seeded and isinstance(view, WholeView):
            earlier = self._seeded.get((video, seed))
            if earlier and not earlier.has_asked and not earlier.is_connected(other_than=viewer):
                self._close(earlier)
            self._seeded[video, seed] = view
            self._reopen(view)
            view.start()
        return view

    def find(self, name: ViewName) -> ServedView | None:
        return self._open.get(name) or self._resting.get(name) or self._closed.get(name)

    def watch(self, name: ViewName) -> ServedView:
        """The view of this name, opened for a segment. One that is not known here begins now."""
        view = self._open.get(name)
        if view is None:
            view = self.find(name) or self._make(next(self._numbers), name)
            self._reopen(view)
        return view

    def sent(self, view: ServedView, segment: int, quality: int) -> None:
        """A segment has gone to its player. The video's last one closes the view."""
        had_ended = view.has_ended
        view.sent((segment, quality))
        if not view.has_ended:
            return
        if not view.is_waiting and view.playhead.is_at_end:
            self._close(view)
        if not had_ended:
            self._completed += 1
            self._total_stall_s += view.playhead.stall_s

    def sweep(self) -> None:
        """Free the streams of players that are away, and in time their chunks."""
        for view in [view for view in self._open.values() if view.is_abandoned()]:
            if view.has_asked and isinstance(view, WholeView):
                self._stop(view)
                self._resting[view.name] = view
            else:
                self._close(view)
        memory = self._memory
        for view in list(self._resting.values()):
            is_crowded = self._open and memory.held_bytes > _RESTING_MEMORY_SHARE * memory.room_bytes
            if is_crowded or monotonic() - view.seen_at > _RESTING_CHUNKS_KEPT_S:
                self._close(view)

    def close(self) -> None:
        for view in [*self._open.values(), *self._resting.values()]:
            view.drop_all()

    def records(self) -> list[dict[str, Any]]:
        """Of every view that is remembered and has asked for a segment, in order of arrival."""
        views = [*self._open.values(), *self._resting.values(), *self._closed.values()]
        return [view.record() for view in sorted(views, key=lambda view: view.number) if view.has_asked]

    def report(self) -> dict[str, Any]:
        """The views' part of the edge's report. What a resting view holds is waste unless it comes back."""
        resting_bytes = sum(view.chunks.size for view in self._resting.values())
        return {
            "views_open": len(self._open),
            "most_views_open": self._most_open + self.shared.most_at_once,
            "views_started": self._started + self.shared.viewers,
            "shared_segments": self.shared.served,
            "views_completed": self._completed,
            "total_stall_s": self._total_stall_s,
            "wasted_bytes": self._memory.discarded_bytes + resting_bytes + self._fetcher.unwanted_bytes,
        }

    def _make(self, number: int, name: ViewName) -> ServedView:
        kind = AdaptiveView if name.quality is None else WholeView
        view = kind(number, name, self._catalog.videos[name.video], self._fetcher, self._memory)
        self._remember(view)
        return view

    def _reopen(self, view: ServedView) -> None:
        self._resting.pop(view.name, None)
        self._unlist(view.name)
        self._open[view.name] = view
        self._started += not view.has_opened
        view.has_opened = True
        self._most_open = max(self._most_open, len(self._open))

    def _stop(self, view: ServedView) -> None:
        self._open.pop(view.name, None)
        if self._seeded.get((view.name.video, view.name.seed)) is view:
            del self._seeded[view.name.video, view.name.seed]
        view.stop_fetching()
        self._fetcher.dispatch()

    def _close(self, view: ServedView) -> None:
        self._stop(view)
        self._resting.pop(view.name, None)
        view.drop_all()
        self._remember(view)

    def _remember(self, view: ServedView) -> None:
        self._unlist(view.name)
        self._closed[view.name] = view
        self._closed_segments += len(view.video.play_offsets_s)
        while len(self._closed) > _REMEMBERED_VIEWS or self._closed_segments > _REMEMBERED_SEGMENTS:
            self._unlist(next(iter(self._closed)))
        self._memory.views = len(self._open) + len(self._resting) + len(self._closed)

    def _unlist(self, name: ViewName) -> None:
        if view := self._closed.pop(name, None):
            self._closed_segments -= len(view.video.play_offsets_s)
