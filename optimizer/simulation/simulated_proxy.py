"""An LRU cache of segments in front of a simulated edge, and the state that it starts from."""

from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.model.audience import draw_viewers, ladder_of, links_of
from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, System
from optimizer.routing.table import RoutingTable
from optimizer.routing.views import draw_quality
from optimizer.schedule import Schedule
from optimizer.simulation.simulated_edge import SimulatedEdge
from optimizer.viewers.groups import PLANNED_QUALITY
from optimizer.viewers.player import play_alone

Segment = tuple[int, int, int]  # a video, a quality, and the segment's number

_ROUNDING = 1e-9  # of the cache's size, so that sums of sizes decide no eviction by their last bit
_SAMPLED_VIEWERS = 50


class LruCache:
    def __init__(self, size: float) -> None:
        self._size = self._room = size * (1 + _ROUNDING)
        self._held: OrderedDict[Segment, float] = OrderedDict()  # the least recently used first

    def hit(self, segment: Segment) -> bool:
        """Whether it is held. If so, it is now the most recently used."""
        if is_held := segment in self._held:
            self._held.move_to_end(segment)
        return is_held

    def insert(self, segment: Segment, size: float) -> None:
        if size <= self._size and not self.hit(segment):
            while self._room < size:
                self._room += self._held.popitem(last=False)[1]
            self._held[segment], self._room = size, self._room - size


@dataclass(frozen=True, eq=False)
class CacheUse:
    """What each view asked its cache for. A request that waited for another's fetch is a hit."""

    segments: Floats  # [view]
    hits: Floats
    mbit: Floats
    hit_mbit: Floats

    @classmethod
    def blank(cls, views: int) -> "CacheUse":
        return cls(*np.zeros((4, views)))

    def count(self, view: int, mbit: float, is_hit: bool) -> None:
        self.segments[view] += 1
        self.mbit[view] += mbit
        if is_hit:
            self.hits[view] += 1
            self.hit_mbit[view] += mbit

    def hit_ratio(self, views: NDArray[np.bool_]) -> float | None:
        return float(self.hits[views].sum() / asked) if (asked := self.segments[views].sum()) else None

    def byte_hit_ratio(self, views: NDArray[np.bool_]) -> float | None:
        return float(self.hit_mbit[views].sum() / asked) if (asked := self.mbit[views].sum()) else None

    def missed_mbit(self, views: NDArray[np.bool_]) -> float:
        return float((self.mbit - self.hit_mbit)[views].sum())


def first_contents(system: System, plan: Plan, schedule: Schedule, edge: int) -> list[Segment]:
    """What an edge's cache holds as a schedule begins, the least recently used first.

    It is one draw from the steady state. Under Poisson arrivals the time since a video was last watched is
    exponential, and an LRU cache holds what was watched last. The draw follows from the schedule.
    """
    if not (system.proxy and system.proxy.starts_warm and len(schedule)):
        return []
    lengths = system.lengths
    video = np.repeat(np.arange(system.videos), lengths)
    number = np.arange(len(video)) - np.repeat(lengths.cumsum() - lengths, lengths)
    planned, chosen = _reach(system, plan)
    rates = view_shares(system)[video] * (plan.quality_choice[video].T * planned[number] + chosen[:, number])
    sizes_mbit = system.k * np.hstack([system.media_of(each).chunk_mbit for each in range(system.videos)])
    ages = np.random.default_rng([int(schedule.seed[0]), edge]).standard_exponential(
        plan.quality_choice.shape
    )
    quality, at = rates.nonzero()
    newest = np.lexsort((-at, ages[video[at], quality] / rates[quality, at]))
    fits = sizes_mbit[quality, at][newest].cumsum() <= system.proxy.size_mbit * (1 + _ROUNDING)
    held = newest[fits][::-1]
    return list(zip(video[at[held]].tolist(), quality[held].tolist(), number[at[held]].tolist(), strict=True))


@lru_cache(maxsize=1)
def _reach(system: System, plan: Plan) -> tuple[Floats, Floats]:
    """The share of views that ask for a segment: at the plan's quality, and at each that a rule chooses.

    Players are sampled, each alone on its link.
    """
    longest = int(system.lengths.argmax())
    planned, chosen = np.zeros(system.lengths[longest]), np.zeros((system.qualities, system.lengths[longest]))
    if not system.has_players:
        return planned + 1, chosen
    ladder, links = ladder_of(system, longest), links_of(system)
    for group, link, habits in draw_viewers(
        system, plan, [longest] * _SAMPLED_VIEWERS, range(_SAMPLED_VIEWERS)
    ):
        qualities = play_alone(ladder, habits, links[link])[1] if habits else [0] * len(planned)
        if system.viewers[group].rule == PLANNED_QUALITY:
            planned[: len(qualities)] += 1
        else:
            chosen[qualities, range(len(qualities))] += 1
    return planned / _SAMPLED_VIEWERS, chosen / _SAMPLED_VIEWERS


class ProxiedEdge(SimulatedEdge):
    """The edge sees only the misses, each as a view of one segment, so all viewers ask for one at a time."""

    def __init__(
        self,
        system: System,
        contents: Iterable[Segment],
        use: CacheUse,
        table: RoutingTable,
        routing: str,
        on_ready: Callable[[float, int, int], None],
        on_failed: Callable[[int, str], None],
        **options: Any,
    ) -> None:
        super().__init__(table, routing, self._fetched, self._fetch_failed, **options)
        assert system.proxy
        self._table, self._use, self._collapses = table, use, system.proxy.collapse
        self._tell_ready, self._tell_failed, self._delay_s = on_ready, on_failed, system.client_delay_s
        self._offsets_s = lru_cache(maxsize=4096)(table.play_offsets_s)
        self._cache = LruCache(system.proxy.size_mbit)
        for segment in contents:
            self._cache.insert(segment, self._mbit(segment))
        self._views: dict[int, tuple[int, int]] = {}  # each one's video and seed
        self._whole: dict[int, tuple[int, float]] = {}  # the paper's viewers: quality, and when play is due
        self._fetches: dict[int, tuple[Segment, list[int]]] = {}  # with the views that wait for each
        self._coming: dict[Segment, list[int]] = {}  # the same lists, where others may join them
        self._fetch_numbers = count()

    def arrive(self, now: float, view: int, video: int, seed: int) -> int:
        self.open(now, view, video, seed)
        quality = draw_quality(self._table, video, seed)
        self._whole[view] = quality, now + self._table.startup_s
        self.call_at(now + 2 * self._delay_s, partial(self._ask_in_turn, view, 0))  # after two playlists
        return quality

    def open(self, now: float, view: int, video: int, seed: int) -> None:
        self._views[view] = video, seed

    def request(self, now: float, view: int, segment: int, quality: int, due_in_s: float) -> None:
        video, seed = self._views[view]
        wanted = video, quality, segment
        is_held = self._cache.hit(wanted)
        self._use.count(view, self._mbit(wanted), is_held or wanted in self._coming)
        if is_held:
            self._answer(now, view, segment)
        elif wanted in self._coming:
            self._coming[wanted].append(view)
        else:
            fetch, waiting = next(self._fetch_numbers), [view]
            self._fetches[fetch] = wanted, waiting
            if self._collapses:
                self._coming[wanted] = waiting
            super().open(now, fetch, video, seed)
            super().request(now, fetch, segment, quality, due_in_s)

    def leave(self, now: float, view: int) -> None:
        self._views.pop(view, None)
        self._whole.pop(view, None)

    def _ask_in_turn(self, view: int, segment: int, now: float) -> None:
        quality, plays_at_s = self._whole[view]
        due_s = plays_at_s + self._offsets_s(self._views[view][0])[segment]
        self.request(now, view, segment, quality, max(due_s - now, 0.0))

    def _answer(self, now: float, view: int, segment: int) -> None:
        self._tell_ready(now, view, segment)
        if view in self._whole:  # it has left if that was its last
            self.call_at(now + self._delay_s, partial(self._ask_in_turn, view, segment + 1))

    def _fetched(self, now: float, fetch: int, segment: int) -> None:
        wanted, waiting = self._fetches.pop(fetch)
        self._coming.pop(wanted, None)
        super().leave(now, fetch)
        self._cache.insert(wanted, self._mbit(wanted))
        for view in waiting:
            self._answer(now, view, segment)

    def _fetch_failed(self, fetch: int, reason: str) -> None:
        wanted, waiting = self._fetches.pop(fetch)
        self._coming.pop(wanted, None)
        for view in waiting:
            self.leave(0.0, view)
            self._tell_failed(view, reason)

    def _mbit(self, segment: Segment) -> float:
        video, quality, number = segment
        return self._sizes_mbit(video, quality)[number] * self._table.k
