"""Routing for adaptive views, whose players ask for one segment at a time and choose its quality."""

from collections.abc import Callable

from optimizer.routing.dispatcher import Dispatcher
from optimizer.routing.draws import request_seed
from optimizer.routing.ledger import Progress
from optimizer.routing.table import RoutingTable, Stream
from optimizer.routing.views import RequestView


class _OpenView:
    __slots__ = ("arrived_s", "jobs", "seed", "video")

    def __init__(self, video: int, seed: int, arrived_s: float) -> None:
        self.video, self.seed, self.arrived_s = video, seed, arrived_s
        self.jobs: dict[tuple[int, int], Progress] = {}  # by segment and quality


class AdaptiveDispatcher(Dispatcher):
    """A dispatcher that takes adaptive views beside whole ones. Both kinds share one series of numbers.

    Each segment is a job of its own, with its own draw from the plan. `delivered` is true for a segment's
    last chunk only if the player is waiting for that segment.
    """

    def __init__(
        self,
        table: RoutingTable,
        routing: str,
        fetch_ahead: int = 0,
        on_drop: Callable[[int, int, int], None] | None = None,
    ) -> None:
        """`fetch_ahead` segments are fetched beyond each request, at its quality.

        `on_drop` gets the view, segment and quality of each such guess that is given up.
        """
        super().__init__(table, routing)
        self._fetch_ahead, self._on_drop = fetch_ahead, on_drop
        self._adaptive: dict[int, _OpenView] = {}
        self._ladders: dict[int, tuple[list[float], list[tuple[float, ...]], list[int]]] = {}

    def open(self, now: float, view: int, video: int, seed: int) -> None:
        """Start an adaptive view. Nothing is fetched until it asks."""
        self._adaptive[view] = _OpenView(video, seed, now)
        if video not in self._ladders:
            table = self._table
            qualities = range(len(table.placement[video]))
            sizes_mbit = [tuple(table.sizes_mbit(video, quality)) for quality in qualities]
            holders = [self._holders(video, quality) for quality in qualities]
            self._ladders[video] = table.play_offsets_s(video), sizes_mbit, holders

    def request(self, now: float, view: int, segment: int, quality: int, due_in_s: float) -> bool:
        """The player asks for a segment, which it must have in `due_in_s`. True if that is here already.

        If the rule fails, this raises, and the driver then calls `leave`.
        """
        opened = self._adaptive[view]
        jobs, offsets_s = opened.jobs, self._ladders[opened.video][0]
        stop = min(segment + 1 + self._fetch_ahead, len(offsets_s))
        for key, job in list(jobs.items()):
            if job.awaited:
                if not job.segments_left:  # the player has it
                    del jobs[key]
            elif key[1] != quality or not segment <= key[0] < stop:
                self._drop(job)
        plays_at_s = now + due_in_s - offsets_s[segment]
        asked = jobs.get((segment, quality))
        if asked is None:
            asked = self._fetch(now, view, segment, quality, plays_at_s, awaited=True)
        asked.awaited = True
        for later in range(segment + 1, stop):
            if (later, quality) not in jobs:
                self._fetch(now, view, later, quality, plays_at_s, awaited=False)
        return not asked.segments_left

    def withdraw(self, view: int, segment: int, quality: int) -> None:
        """The player did not take this segment. It is kept like one fetched ahead, in case of a retry."""
        if view in self._adaptive and (job := self._adaptive[view].jobs.get((segment, quality))):
            job.awaited = False

    def leave(self, now: float, view: int) -> list[Stream]:
        """Forget a view of either kind. An adaptive view's chunks that are on their way still arrive."""
        if view not in self._adaptive:
            return super().leave(now, view)
        for job in list(self._adaptive[view].jobs.values()):
            if job.segments_left or not job.awaited:
                self._drop(job)
        del self._adaptive[view]
        return []

    def _fetch(
        self, now: float, view: int, segment: int, quality: int, plays_at_s: float, awaited: bool
    ) -> Progress:
        opened, table = self._adaptive[view], self._table
        offsets_s, sizes_mbit, holders = self._ladders[opened.video]
        seed = request_seed(opened.seed, segment)
        shown = RequestView(
            table, opened.video, quality, seed, opened.arrived_s, plays_at_s, sizes_mbit[quality]
        )
        job = Progress(view, next(self._orders), shown, holders[quality], table.k, segment, segment + 1)
        job.awaited, job.deadline_s = awaited, plays_at_s + offsets_s[segment]
        opened.jobs[segment, quality] = job
        self._begin(now, job)
        return job

    def _drop(self, job: Progress) -> None:
        del self._adaptive[job.number].jobs[job.start, job.view.quality]
        self.wasted_mbit += (self._table.k - job.missing[0]) * job.mbit_before[1]
        self._close(job)
        if self._on_drop:
            self._on_drop(job.number, job.start, job.view.quality)

    def _fail(self, progress: Progress, reason: str) -> None:
        """A guess that fails costs the view nothing: the segment is tried again when it is asked for."""
        if progress.awaited:
            super()._fail(progress, reason)
        else:
            self._drop(progress)
