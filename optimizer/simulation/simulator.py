"""Plays schedules with no faults by the quickest means: a built-in routing's kernel, or else the event loop.

Tests hold each kernel to the event loop's answers. A kernel plays one edge, and takes tuples of arrays:

- views: `start_s`, `video`, `edge` and `seed`, then the `quality` and `origin_s` that it fills in. A view's
  origin is the earliest time at which its play could start and never stop.
- plan: `k`, `placement`, `server_access`, `stream_choice` and `quality_choice`.
- links: each of `_LINK_FIGURES`, as [server][stream].
- segments: see `_segments`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, Ints, System
from optimizer.routing.rules import EarliestDeadline, FollowPlan, LeastWork, resolve
from optimizer.schedule import Schedule
from optimizer.simulation.crowd import CrowdArrays, has_crowd_kernel
from optimizer.simulation.event_loop import replay
from optimizer.simulation.experience import Experience
from optimizer.simulation.simulated_edge import noise_salt
from optimizer.simulation.simulated_proxy import CacheUse

_LINK_FIGURES = ("rate_mbps", "round_trip_s", "latency_s", "shift_s_per_mbit", "spread_s_per_mbit")
# Rough nanoseconds, by the rule whose kernel plays. None is the event loop.
_CHUNK_NS: dict[type | None, int] = {FollowPlan: 2, LeastWork: 4, EarliestDeadline: 100, None: 4000}
_VIEW_NS, _STREAM_NS, _NOISE_NS = 200, 20, 12
# For a view with a player and for each of its segments: in their kernel, and in the event loop.
_CROWD_NS, _PLAYERS_NS = (4000, 1500), (30_000, 40_000)


class Simulator:
    """One system, plan and routing, ready to play any number of schedules."""

    def __init__(self, system: System, plan: Plan, routing: str) -> None:
        self._system, self._plan = system, plan
        self._routing, rule = resolve(routing)
        live = plan.stream_weights > 0
        timing = system.timing(np.arange(system.servers)[:, None], np.where(live, plan.stream_weights, 1.0))
        self._links = tuple(_copy(np.where(live, getattr(timing, name), 0), float) for name in _LINK_FIGURES)
        shares = (plan.server_access, plan.stream_choice, plan.quality_choice)
        self._choices = (int(system.k), _copy(plan.placement, np.int64), *(_copy(s, float) for s in shares))
        self._segments = _segments(system)
        self._compiled_rule = rule if _has_kernel(system, plan, rule) else None
        self.cache_use: CacheUse | None = None  # of the schedule that was played last, behind a proxy
        self._crowd = None
        if system.has_players and not system.proxy and has_crowd_kernel(system, plan, rule):
            self._crowd = CrowdArrays(system, plan, rule, self._choices, self._links, self._segments)
        self._kernel = self._load_kernel()

    @property
    def view_cost_s(self) -> float:
        """Roughly how long a view takes to play. It reads no clock, so work sized by it can be repeated."""
        system, rule = self._system, self._compiled_rule
        if system.has_players or system.proxy:
            view_ns, segment_ns = _CROWD_NS if self._crowd else _PLAYERS_NS
            return float(view_ns + segment_ns * chunks_per_view(system) / system.k) / 1e9
        chunk_ns = _CHUNK_NS[rule] + (_NOISE_NS if system.random_share.any() else 0)
        if rule is FollowPlan and not (system.random_share.any() or any(system.media)):
            chunk_ns = 0
        streams = 0 if rule is FollowPlan else np.count_nonzero(self._plan.stream_weights)
        return float(_VIEW_NS + _STREAM_NS * streams + chunk_ns * chunks_per_view(system)) / 1e9

    def play(self, schedule: Schedule, seed: int = 0) -> tuple[Floats, Ints]:
        """Each view's stall and quality. `seed` draws the random part of chunk times."""
        system = self._system
        if self._kernel is None:
            experience, quality = self._play_in_full(schedule, seed)
            return experience.stall_s, quality
        quality, origin_s = np.zeros(len(schedule), np.int64), np.full(len(schedule), -np.inf)
        given = (schedule.start_s, schedule.video, schedule.edge, schedule.seed)
        views, salt = (*map(np.ascontiguousarray, given), quality, origin_s), noise_salt(seed)
        for edge in range(system.edges):
            self._kernel(views, edge, self._choices, self._links, self._segments, salt)
        allowed_s = system.startup_s - system.client_delay_s
        return np.maximum(origin_s - schedule.start_s - allowed_s, 0.0), quality

    def experience(self, schedule: Schedule, seed: int = 0) -> Experience:
        """All that each view's viewer got. It is for systems with players, whose stall is only a part."""
        return self._play_in_full(schedule, seed)[0]

    def _load_kernel(self) -> Callable[..., None] | None:
        if self._compiled_rule is None:
            return None
        # Imported late, as numba is slow to import. A kernel is compiled only when it is first called.
        from optimizer.simulation.kernels import deadline, follow_plan, least_work

        if self._compiled_rule is EarliestDeadline:
            rate_mbps = self._links[0]
            lanes = np.argsort(-rate_mbps.ravel(), kind="stable")[: np.count_nonzero(rate_mbps)]
            order = (float(self._system.startup_s), *np.divmod(lanes, rate_mbps.shape[1]))
            return partial(deadline.play_edge, order=order)
        return (follow_plan if self._compiled_rule is FollowPlan else least_work).play_edge

    def _play_in_full(self, schedule: Schedule, seed: int) -> tuple[Experience, Ints]:
        if self._crowd:
            return self._crowd.play(schedule, seed)
        played = replay(self._system, self._plan, schedule, self._routing, seed=seed, keep_segments=False)
        if played.reasons:
            reason = next(iter(played.reasons.values()))
            raise InputError(f"Views fail under this plan: {reason}. Give more servers a live stream.")
        self.cache_use = played.cache_use
        return played.experience, played.quality


def chunks_per_view(system: System) -> float:
    """The mean number of chunks that a view fetches, which sets the cost of simulating it."""
    return float(view_shares(system) @ system.lengths) * system.k


def _has_kernel(system: System, plan: Plan, rule: type) -> bool:
    """Whether a kernel covers all that this case holds. Whatever only the event loop knows is named here."""
    if any(system.rate_traces) or system.has_players or system.proxy:
        return False
    if rule is FollowPlan:
        return True
    # A view that can't get k holders fails, and the event loop says why.
    live_holders = (plan.stream_weights.max(axis=1)[plan.placement] > 0).sum(axis=2)
    if (live_holders[plan.quality_choice > 0] < system.k).any():
        return False
    return rule is LeastWork or (rule is EarliestDeadline and not system.round_trip_s.any())


def _copy(array: Floats | Ints, kind: type) -> np.ndarray:
    """A copy in one type and layout, so that a kernel is compiled only once."""
    return np.array(array, dtype=kind, order="C")


def _segments(system: System) -> tuple[Ints, Ints, Floats, Floats]:
    """Each video's start and length in two flat arrays: of chunk sizes by quality, and of play offsets.

    Videos of nominal sizes all start at 0, and so share the entries of the longest.
    """
    longest = int(system.lengths.max())
    sizes = [np.repeat(system.chunk_mbit[:, None], longest, axis=1)]
    durations_s = [np.full(longest, float(system.segment_s))]
    first, used = np.zeros(system.videos, np.int64), longest
    for video, real in enumerate(system.media):
        if real is not None:
            first[video], used = used, used + len(real.durations_s)
            sizes.append(real.chunk_mbit)
            durations_s.append(real.durations_s)
    offsets_s = np.concatenate([np.append(0.0, each[:-1]).cumsum() for each in durations_s])
    return first, _copy(system.lengths, np.int64), _copy(np.hstack(sizes), float), offsets_s
