"""How late one server's chunks are for a view: the wait for a stream, plus the video's worst lag on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optimizer.analytic.bounds import distinct_streams
from optimizer.analytic.queue_wait import Wait, gamma_atoms, waiting_time
from optimizer.analytic.worst_lag import worst_lags
from optimizer.model.load import mean_chunk_mbit, view_rates
from optimizer.model.plan import Plan
from optimizer.model.system import Floats, Ints, System
from optimizer.routing.link_timing import LinkTiming

_MOST_EXACT_LENGTHS = 32
_LENGTH_CLASS_RATIO = 1.05


@dataclass(frozen=True)
class Queue:
    """A live stream, standing for all the streams of its server that are just like it."""

    server: int
    copies: int
    choice: Floats  # p of one copy: [quality]
    timing: LinkTiming[Any]
    wait: Wait
    load: float
    work_variance: float  # of the work that arrives in a second, if every chunk took its mean time
    steady_share: float  # that variance over the whole, which has the random part of chunk times too


@dataclass(frozen=True)
class Lateness:
    """A row is a server, a quality and a class of videos. Its outcomes are each a stream and a lag there."""

    rows: Ints  # [video][quality][n]; -1 where the plan sends no view
    row: Ints  # [outcome], ascending
    queue: Ints
    slack_s: Floats  # the longest wait that gives no stall; below 0 where the lag alone gives one
    chance: Floats  # given the row
    stall_s: Floats  # the mean, if this server were the view's only one


def plan_queues(system: System, plan: Plan) -> list[Queue]:
    """Every distinct stream that gets views."""
    firsts, kind = _kinds(system, system.lengths)
    rates = np.zeros((system.servers, len(firsts), system.qualities))
    cells = (plan.placement, kind[:, None, None], np.arange(system.qualities)[:, None])
    np.add.at(rates, cells, view_rates(system, plan))
    lengths = system.lengths[firsts, None]
    mbit = mean_chunk_mbit(system)[firsts] * lengths
    # A view's random time is a sum of exponentials: a gamma, or with real sizes very nearly one.
    atoms = np.array([[gamma_atoms(shape) for shape in _gamma_shapes(system, video)] for video in firsts])
    used = np.zeros((system.servers, system.qualities), dtype=bool)
    _, quality, _ = routes = np.nonzero(plan.quality_choice[:, :, None] * plan.server_access)
    used[plan.placement[routes], quality] = True
    queues = []
    copies = distinct_streams(plan)
    for server, stream in np.argwhere(copies).tolist():
        choice = plan.stream_choice[server, :, stream] * used[server]
        if not choice.any():
            continue
        timing = system.timing(server, plan.stream_weights[server, stream])
        flows = rates[server] * choice
        jobs = flows > 0
        flow, service_s = flows[jobs], timing.held_s(1, lengths, mbit)[jobs]
        load, variance = float(flow @ service_s), float(flow @ service_s**2)
        if spread := timing.spread_s_per_mbit:
            service_s = (service_s[:, None] + spread * mbit[jobs, None] * (atoms[jobs, 0] - 1)).ravel()
            flow = (flow[:, None] * atoms[jobs, 1]).ravel()
        wait, steady = waiting_time(flow, service_s), variance / (flow @ service_s**2) if variance else 1.0
        queues.append(Queue(server, copies[server, stream], choice, timing, wait, load, variance, steady))
    return queues


def lateness(system: System, plan: Plan, queues: list[Queue], shares: Floats) -> Lateness:
    """`shares` is each video and quality's share of the views."""
    lengths = _class_lengths(system, shares.sum(axis=1))
    firsts, kind = _kinds(system, lengths)
    used = shares[:, :, None] * plan.server_access > 0
    keys = (plan.placement * system.qualities + np.arange(system.qualities)[:, None]) * len(firsts)
    row_keys, used_rows = np.unique((keys + kind[:, None, None])[used], return_inverse=True)
    rows = np.full(used.shape, -1)
    rows[used] = used_rows
    route, video = row_keys // len(firsts), firsts[row_keys % len(firsts)]

    outcomes = []
    for number, queue in enumerate(queues):
        for quality in np.flatnonzero(queue.choice).tolist():
            own = np.flatnonzero(route == queue.server * system.qualities + quality)
            if not len(own):
                continue
            lags_s, chances = np.stack(_lags(system, queue, quality, video[own], lengths), axis=1)
            which, atom = np.nonzero(chances > 0)
            slack_s = system.startup_s - lags_s[which, atom]
            chance = chances[which, atom] * queue.choice[quality] * queue.copies
            outcomes.append(
                (own[which], np.full(len(which), number), slack_s, chance, queue.wait.excess(slack_s))
            )
    columns = [np.concatenate(column) for column in zip(*outcomes, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Lateness(rows, *(column[order] for column in columns))


def _lags(
    system: System, queue: Queue, quality: int, videos: Ints, lengths: Ints
) -> list[tuple[Floats, Floats]]:
    """Each video's lag on this stream. One pass of the recursion serves all videos of nominal sizes."""

    def recursion(mbit: Floats, durations_s: Floats, wanted: Ints) -> list[tuple[Floats, Floats]]:
        shift_s, spread_s = queue.timing.chunk_s(mbit, 0.0), queue.timing.spread_s_per_mbit * mbit
        lags_s, chances = worst_lags(shift_s, spread_s, np.array(durations_s, float), wanted)
        return list(zip(lags_s + queue.timing.round_trip_s, chances, strict=True))

    lags = {}
    for video in videos.tolist():
        if system.media and (real := system.media[video]):
            (lags[video],) = recursion(real.chunk_mbit[quality], real.durations_s, lengths[[video]])
    if nominal := sorted(set(videos.tolist()) - set(lags), key=lengths.__getitem__):
        each = np.ones(lengths[nominal[-1]])
        found = recursion(each * system.chunk_mbit[quality], each * system.segment_s, lengths[nominal])
        lags.update(zip(nominal, found, strict=True))
    return [lags[video] for video in videos.tolist()]


def _kinds(system: System, lengths: Ints) -> tuple[Ints, Ints]:
    """The first video of each kind, and each video's kind. Videos of one kind have the same segments."""
    keys, seen = lengths.copy(), dict[bytes, int]()
    for video, real in enumerate(system.media):
        if real:
            keys[video] = seen.setdefault(real.durations_s.tobytes() + real.chunk_mbit.tobytes(), -video - 1)
    _, firsts, kind = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, kind


def _class_lengths(system: System, shares: Floats) -> Ints:
    """The lengths for which lags are worked out. In a large catalog, close ones share their mean."""
    lengths = system.lengths.astype(np.int64)
    nominal = np.array([real is None for real in system.media or (None,) * system.videos]) & (shares > 0)
    if len(np.unique(lengths[nominal])) > _MOST_EXACT_LENGTHS:
        group = (np.log(lengths[nominal]) / np.log(_LENGTH_CLASS_RATIO)).astype(np.int64)
        total, weight = (np.bincount(group, shares[nominal] * each)[group] for each in (lengths[nominal], 1))
        lengths[nominal] = np.rint(total / weight)
    return lengths


def _gamma_shapes(system: System, video: int) -> list[float]:
    if system.media and (real := system.media[video]):
        return (real.chunk_mbit.sum(axis=1) ** 2 / (real.chunk_mbit**2).sum(axis=1)).tolist()
    return [float(system.lengths[video])] * system.qualities
