"""The two upper bounds on mean stall, for any plan, with each video's own best t and its real sizes.

This is the figure that is reported. The solvers follow `optimizer.solvers.objective`, which trades a little
of this exactness for gradients and speed. The symbols are those of docs/background/model.md.
"""

from collections.abc import Iterator

import numpy as np

from optimizer.model.load import stream_loads, view_rates
from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, Ints, Media, System

_LARGEST_LOG2_T = 14.0
_TOLERANCE = 1e-4  # a video is done when halving the step changes its bound by less than this share
_BATCH = 500_000  # numbers held at once


def stall_bound(system: System, plan: Plan, paper: bool = False) -> float:
    """The bound on the mean over views, or the paper's as printed. Infinite if a stream is overloaded."""
    loads = stream_loads(system, plan)
    if loads.max() >= 1:
        return np.inf
    shares = view_shares(system)
    watched = np.flatnonzero(shares)
    with np.errstate(all="ignore"):  # an invalid t shows as inf or NaN, and is then passed over
        return float(shares[watched] @ _least_over_t(_Bound(system, plan, loads, paper), watched))


def quality_reward(system: System) -> Floats:
    """What the objective pays for a view, in Mbit: [video][quality]."""
    return np.outer(system.lengths, system.chunk_mbit)


def objective_value(system: System, plan: Plan, bound_s: float) -> float:
    """The paper's objective, which weighs this bound on the stall against the plan's quality by theta."""
    reward = view_shares(system) @ (plan.quality_choice * quality_reward(system)).sum(axis=1)
    return float((1 - system.theta) * bound_s - system.theta * reward) if bound_s < np.inf else np.inf


def _least_over_t(bound: "_Bound", videos: Ints) -> Floats:
    """Each video's bound falls and then rises with t, so halving a step round the best t finds the least.

    All videos step on one grid in log t and so share most evaluations of X(t).
    """
    centre = np.full(len(videos), -10.0)
    least = bound.at(videos, 2**centre)
    open_ = np.arange(len(videos))
    for step in 2.0 ** np.arange(4, -24, -1):
        tried = np.minimum(centre[open_] + np.array([[-step], [0], [step]]), _LARGEST_LOG2_T)
        lower, upper = (bound.at(videos[open_], 2**side) for side in tried[::2])
        values = np.stack([lower, least[open_], upper])
        centre[open_] = np.choose(values.argmin(axis=0), tried)
        least[open_] = values.min(axis=0)
        open_ = open_[~(np.ptp(values, axis=0) <= _TOLERANCE * least[open_] + 1e-15)]
        if not open_.size:
            break
    return least


class _Bound:
    """A plan as flat lists of what it uses.

    A route is a (video, quality, stream). A job is all routes that hold a stream for the same time.
    Identical streams of one server are listed once.
    """

    def __init__(self, system: System, plan: Plan, loads: Floats, paper: bool) -> None:
        self._system, self._paper = system, paper
        self._quality_choice = plan.quality_choice
        copies = distinct_streams(plan)
        listed = np.flatnonzero(copies.any(axis=0))
        choice = plan.stream_choice[:, :, listed] * (copies[:, None, listed] > 0)
        choice = choice[plan.placement, np.arange(system.qualities)[:, None]]
        chosen = plan.quality_choice[:, :, None] * plan.server_access
        video, quality, holder, column = np.nonzero(chosen[..., None] * choice)
        server, stream = plan.placement[video, quality, holder], listed[column]
        p = choice[video, quality, holder, column]
        self._video, self._quality = video, quality
        self._log_qp = np.log(plan.server_access[video, quality, holder] * p * copies[server, stream])

        streams, self._stream = np.unique(server * copies.shape[1] + stream, return_inverse=True)
        self._load = loads.ravel()[streams]
        self._media, shape = _shapes(system)
        key = (self._stream * system.qualities + quality) * system.videos + shape[video]
        _, first, self._job = np.unique(key, return_index=True, return_inverse=True)
        self._job_starts = np.flatnonzero(np.diff(self._stream[first], prepend=-1))  # of each stream's jobs
        self._flow = np.bincount(self._job, view_rates(system, plan)[video, quality, holder] * p)
        self._shape, self._job_quality = shape[video[first]], quality[first]
        self._length = system.lengths[video[first]]
        server, stream = server[first], stream[first]
        timing = system.timing(server, plan.stream_weights[server, stream])
        self._latency, self._round_trip = timing.latency_s, timing.round_trip_s
        self._spread_per_mbit, self._shift_per_mbit = timing.spread_s_per_mbit, timing.shift_s_per_mbit

    def at(self, videos: Ints, t: Floats) -> Floats:
        """These videos' bounds, each at its own t; infinite where that t is not valid."""
        position = np.full(self._system.videos, -1)
        position[videos] = np.arange(len(videos))
        routes = np.flatnonzero(position[self._video] >= 0)
        row, quality = position[self._video[routes]], self._quality[routes]
        grid, on_grid = np.unique(t, return_inverse=True)
        log_h = self._log_waits(grid)[on_grid[row], self._stream[routes]]
        log_h += self._log_lateness(self._job[routes], t[row])
        sums = np.full((len(videos), self._system.qualities), np.log(self._system.k if self._paper else 1))
        np.logaddexp.at(sums, (row, quality), self._log_qp[routes] + log_h)
        bounds = (self._quality_choice[videos] * sums).sum(axis=1) / t
        return np.where(np.isnan(bounds), np.inf, bounds)

    def _log_waits(self, grid: Floats) -> Floats:
        """log W(t), times B(t) for the paper's bound: [t][stream]."""
        batches = np.array_split(grid, min(len(grid), 1 + len(grid) * len(self._flow) // _BATCH))
        x = np.concatenate([self._arriving_work(batch) for batch in batches])
        t = grid[:, None]
        log_w = np.where(x < t, np.log((1 - self._load) * t / (t - x)), np.inf)
        if self._paper:
            log_w += np.log1p(x / np.add.reduceat(self._flow, self._job_starts).clip(1e-300))
        return log_w

    def _arriving_work(self, grid: Floats) -> Floats:
        """X(t): [t][stream]."""
        jobs, t = np.arange(len(self._flow)), grid[:, None]
        log_service = self._length * self._log_chunk(jobs, self._system.chunk_mbit[self._job_quality], t)
        for media, real in self._with_media(jobs):
            sizes = media.chunk_mbit[self._job_quality[real]]
            log_service[:, real] = [self._log_chunk(real[:, None], sizes, one).sum(axis=1) for one in grid]
        work = np.where(self._flow > 0, self._flow * np.expm1(log_service + t * self._round_trip), 0)
        return np.add.reduceat(work, self._job_starts, axis=1)

    def _log_lateness(self, jobs: Ints, t: Floats) -> Floats:
        """log(H / W): the sum over segments, which is geometric when they are all alike."""
        log_m = self._log_chunk(jobs, self._system.chunk_mbit[self._job_quality[jobs]], t)
        growth, length = log_m - t * self._system.segment_s, self._length[jobs]
        fall = -np.abs(growth).clip(1e-300)
        total = log_m + growth.clip(0) * (length - 1) + np.log(np.expm1(fall * length) / np.expm1(fall))
        for media, real in self._with_media(jobs):
            pairs, back = np.unique(np.stack([jobs[real], t[real]]), axis=1, return_inverse=True)
            job, at = pairs[0].astype(np.int64), pairs[1][:, None]
            done = self._log_chunk(job[:, None], media.chunk_mbit[self._job_quality[job]], at).cumsum(axis=1)
            due_s = media.durations_s.cumsum() - media.durations_s
            total[real] = np.logaddexp.reduce(done - at * due_s, axis=1)[back.ravel()]
        return total + t * (self._round_trip[jobs] - self._system.startup_s)

    def _log_chunk(self, jobs: Ints, mbit: Floats, t: Floats) -> Floats:
        """log M(t) of one chunk."""
        shift = self._latency[jobs] + self._shift_per_mbit[jobs] * mbit
        return shift * t - np.log1p(-self._spread_per_mbit[jobs] * mbit * t)

    def _with_media(self, jobs: Ints) -> Iterator[tuple[Media, Ints]]:
        """Each set of real sizes, with the positions in `jobs` that have it."""
        for shape, media in self._media.items():
            if (positions := np.flatnonzero(self._shape[jobs] == shape)).size:
                yield media, positions


def distinct_streams(plan: Plan) -> Ints:
    """[server][stream]: at the first of a set of identical live streams, their number; 0 elsewhere."""
    copies = np.zeros(plan.stream_weights.shape, dtype=np.int64)
    for server, weights in enumerate(plan.stream_weights):
        first: dict[tuple[float, bytes], int] = {}
        for stream in np.flatnonzero(weights).tolist():
            key = weights[stream], plan.stream_choice[server, :, stream].tobytes()
            copies[server, first.setdefault(key, stream)] += 1
    return copies


def _shapes(system: System) -> tuple[dict[int, Media], Ints]:
    """For each video, the first one with the same segments; and the real sizes of those that have them."""
    first: dict[object, int] = {}
    shape = np.empty(system.videos, dtype=np.int64)
    real = {}
    for video, length in enumerate(system.lengths.tolist()):
        media = system.media[video] if system.media else None
        key = length if media is None else (media.durations_s.tobytes(), media.chunk_mbit.tobytes())
        shape[video] = first.setdefault(key, video)
        if media is not None and shape[video] == video:
            real[video] = media
    return real, shape
