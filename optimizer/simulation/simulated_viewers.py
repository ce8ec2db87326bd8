"""One edge's viewers in simulated time: the paper's, who take each segment as it is complete, and players."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from math import inf, nan

import numpy as np
from numpy.typing import NDArray

from optimizer.model.audience import Viewer, ladder_of, links_of
from optimizer.model.system import Floats, Ints, System
from optimizer.simulation.experience import Experience, experience_of
from optimizer.simulation.simulated_edge import SimulatedEdge
from optimizer.simulation.simulated_proxy import CacheUse
from optimizer.viewers.player import Player, SegmentRequest
from optimizer.viewers.state import qoe_of
from optimizer.viewers.trace import Trace, after_sending, latency_at


@dataclass(eq=False)
class Replay:
    """Every view of the schedule, warm-up included."""

    figures: Floats  # [field of Experience][view]
    quality: Ints  # of a player, its last
    failed: NDArray[np.bool_]
    reasons: dict[int, str] = field(default_factory=dict)  # of the failed views
    wasted_mbit: float = 0.0  # fetched ahead of a player, and never asked for
    segments_done_s: dict[int, Floats] | None = None  # None if they are not kept
    cache_use: CacheUse | None = None  # only behind a proxy

    @classmethod
    def blank(cls, views: int, keep_segments: bool) -> "Replay":
        figures = np.full((len(Experience._fields), views), nan)
        kept: dict[int, Floats] | None = {} if keep_segments else None
        return cls(figures, np.zeros(views, np.int64), np.zeros(views, bool), segments_done_s=kept)

    @property
    def experience(self) -> Experience:
        return Experience(*self.figures)

    @property
    def stall_s(self) -> Floats:
        """NaN for a failed view."""
        return self.experience.stall_s

    def done_s(self, view: int) -> Floats:
        """When each segment was complete, from the view's start. NaN for one that never was."""
        return (self.segments_done_s or {})[view]


class _Watcher:
    """A view in progress. The paper's viewer has no player."""

    player: Player | None = None
    link: Trace
    request: SegmentRequest
    latency_s: float

    def __init__(self, start_s: float, video: int, segments: int) -> None:
        self.start_s, self.video = start_s, video
        self.done_s = [nan] * segments
        self.segments_left = segments


class SimulatedViewers:
    def __init__(self, system: System, make_edge: Callable[..., SimulatedEdge], result: Replay) -> None:
        """`make_edge` takes the edge's two callbacks."""
        self._system, self._result = system, result
        self._edge = make_edge(self._on_ready, self._on_failed)
        self._watchers: dict[int, _Watcher] = {}
        self._ladder, self._links = cache(partial(ladder_of, system)), links_of(system)
        self._offsets_s = cache(
            lambda video: np.append(0.0, system.media_of(video).durations_s[:-1]).cumsum()
        )

    def play(self, arrivals: list[tuple[float, int, int, int]], viewers: Sequence[Viewer]) -> None:
        """`arrivals` has each view's start, number, video and seed. No `viewers` means the paper's."""
        lengths = self._system.lengths.tolist()
        for start_s, view, video, seed in sorted(arrivals):
            self._edge.run_until(start_s)
            watcher = self._watchers[view] = _Watcher(start_s, video, lengths[video])
            if viewers and (habits := viewers[view].habits):
                watcher.player = Player(self._ladder(video), habits)
                watcher.link = self._links[viewers[view].link]
                self._edge.open(start_s, view, video, seed)
                self._go_on(start_s, view, watcher.player)
            else:
                self._result.quality[view] = self._edge.arrive(start_s, view, video, seed)
        self._edge.run_until(inf)
        self._result.wasted_mbit += self._edge.wasted_mbit

    def _go_on(self, now: float, view: int, player: Player) -> None:
        """Have the player's next request reach the edge, or end the view."""
        watcher, request = self._watchers[view], player.request()
        if request is None:
            self._edge.leave(now, view)
            self._result.quality[view] = player.state.quality
            self._record(view, experience_of(player.state, self._system.startup_s))
            return
        watcher.request, watcher.latency_s = request, latency_at(watcher.link, request.asked_s)
        self._edge.call_at(watcher.start_s + (request.asked_s + watcher.latency_s), partial(self._ask, view))

    def _ask(self, view: int, now: float) -> None:
        if watcher := self._watchers.get(view):
            segment, quality, _, asked_s, _, due_s = watcher.request
            self._edge.request(now, view, segment, quality, max(due_s - (asked_s + watcher.latency_s), 0.0))

    def _on_ready(self, now: float, view: int, segment: int) -> None:
        watcher = self._watchers[view]
        done_s = watcher.done_s[segment] = now - watcher.start_s + self._system.client_delay_s
        if player := watcher.player:
            done_s = watcher.done_s[segment] = after_sending(watcher.link, done_s, watcher.request.mbit)
            player.receive(watcher.latency_s, done_s)
            self._go_on(now, view, player)
            return
        watcher.segments_left -= 1
        if not watcher.segments_left:
            self._edge.leave(now, view)
            self._record(view, self._at_one_quality(view, watcher))

    def _at_one_quality(self, view: int, watcher: _Watcher) -> Sequence[float]:
        startup_s, bitrate_mbps = (
            self._system.startup_s,
            self._system.bitrates_mbps[self._result.quality[view]],
        )
        stall_s = max((watcher.done_s - self._offsets_s(watcher.video)).max() - startup_s, 0.0)
        late_start_s = max(watcher.done_s[0] - startup_s, 0.0)
        rebuffer_s = stall_s - late_start_s
        durations_s = self._system.media_of(watcher.video).durations_s
        qoe = qoe_of(bitrate_mbps * len(durations_s), rebuffer_s, 0, len(durations_s))
        return stall_s, rebuffer_s, startup_s + late_start_s, bitrate_mbps, 0, qoe, durations_s.sum()

    def _on_failed(self, view: int, reason: str) -> None:
        self._result.failed[view], self._result.reasons[view] = True, reason
        self._record(view, None)

    def _record(self, view: int, figures: Sequence[float] | Experience | None) -> None:
        watcher = self._watchers.pop(view)
        if figures is not None:
            self._result.figures[:, view] = figures
        if self._result.segments_done_s is not None:
            self._result.segments_done_s[view] = np.array(watcher.done_s)
