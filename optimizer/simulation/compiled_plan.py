"""`plan` routing with no faults, compiled. Tests hold it to the same stalls as `event_loop`.

Every stream is first in, first out and no choice depends on a queue, so views can be played one after
another with no list of events.
"""

import numpy as np

from optimizer.compiled import compiled
from optimizer.model.plan import Plan
from optimizer.model.system import Floats, Ints, System
from optimizer.routing.draws import GOLDEN, MIX_1, MIX_2, QUALITY, SERVERS, STREAM
from optimizer.schedule import Schedule
from optimizer.simulation.event_loop import NOISE_STRIDE, noise_salt

_GOLDEN, _MIX_1, _MIX_2 = np.uint64(GOLDEN), np.uint64(MIX_1), np.uint64(MIX_2)


def play_plan(system: System, plan: Plan, schedule: Schedule, seed: int) -> tuple[Floats, Ints]:
    """Each view's stall and quality."""
    shares = np.where(plan.stream_weights > 0, plan.stream_weights, np.nan)
    timing = system.timing(np.arange(system.servers)[:, None], shares)
    return _play(
        _alike(schedule.start_s, schedule.video, schedule.edge, schedule.seed),
        _alike(plan.placement, plan.server_access, plan.stream_choice, plan.quality_choice),
        _floats(system.latency_s, timing.shift_s_per_mbit, timing.spread_s_per_mbit),
        _segments(system),
        int(system.k),
        int(system.edges),
        float(system.startup_s),
        noise_salt(seed),
    )


def _alike(*arrays: Floats | Ints) -> tuple[Floats | Ints, ...]:
    """Copies in one layout, so that the kernel is compiled only once."""
    return tuple(np.require(array, requirements=["C", "W"]) for array in arrays)


def _floats(*arrays: Floats) -> tuple[Floats, ...]:
    return tuple(np.array(array, dtype=float, order="C") for array in arrays)


def _segments(system: System) -> tuple[Ints, Ints, Floats, Floats]:
    """Each video's start and length in two flat arrays: of chunk sizes by quality, and of play offsets.

    Videos of nominal sizes all start at 0, and so share the entries of the longest.
    """
    longest = int(system.lengths.max())
    sizes = [np.repeat(system.chunk_mbit[:, None], longest, axis=1)]
    offsets_s = [np.arange(longest) * float(system.segment_s)]
    first, used = np.zeros(system.videos, np.int64), longest
    for video, real in enumerate(system.media):
        if real is not None:
            first[video], used = used, used + len(real.durations_s)
            sizes.append(real.chunk_mbit)
            offsets_s.append(real.durations_s.cumsum() - real.durations_s)
    return first, np.array(system.lengths), np.ascontiguousarray(np.hstack(sizes)), np.concatenate(offsets_s)


@compiled
def _uniform(seed: int, index: int) -> float:
    bits = np.uint64(seed) + np.uint64(index + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@compiled
def _pick(shares: Floats, point: float) -> int:
    total, last = 0.0, 0
    for position in range(len(shares)):
        if shares[position] > 0:
            total, last = total + shares[position], position
            if point < total:
                break
    return last


@compiled
def _systematic_sample(shares: Floats, point: float, drawn: Ints) -> None:
    possible, found, total = 0, 0, 0.0
    for share in shares:
        possible += share > 0
    for position in range(len(shares)):
        if shares[position] > 0 and found < len(drawn):
            total += shares[position]
            if point + found < total or possible <= len(drawn) - found:
                drawn[found] = position
                found += 1
            possible -= 1


@compiled
def _play(
    schedule: tuple,
    plan: tuple,
    links: tuple,
    segments: tuple,
    k: int,
    edges: int,
    startup_s: float,
    salt: int,
) -> tuple[Floats, Ints]:
    start_s, videos, edge_of, seeds = schedule
    placement, server_access, stream_choice, quality_choice = plan
    latency_s, shifts, spreads = links
    first_of, lengths, sizes_mbit, offsets_s = segments
    stall_s, qualities = np.empty(len(start_s)), np.empty(len(start_s), np.int64)
    free_s = np.zeros((edges, *shifts.shape))
    drawn = np.zeros(k, np.int64)
    for view in range(len(start_s)):
        video, seed, edge = videos[view], seeds[view], edge_of[view]
        quality = qualities[view] = _pick(quality_choice[video], _uniform(seed, QUALITY))
        _systematic_sample(server_access[video, quality], _uniform(seed, SERVERS), drawn)
        first, latest_s = first_of[video], -np.inf
        for position in drawn:
            server = placement[video, quality, position]
            stream = _pick(stream_choice[server, quality], _uniform(seed, STREAM + server))
            shift, spread = shifts[server, stream], spreads[server, stream]
            now = max(free_s[edge, server, stream], start_s[view])
            for segment in range(lengths[video]):
                s_per_mbit = shift
                if spread > 0:
                    s_per_mbit -= spread * np.log(
                        1 - _uniform(seed ^ salt, (server + 1) * NOISE_STRIDE + segment)
                    )
                now += latency_s[server] + s_per_mbit * sizes_mbit[quality, first + segment]
                latest_s = max(latest_s, now - offsets_s[first + segment])
            free_s[edge, server, stream] = now
        stall_s[view] = max(latest_s - start_s[view] - startup_s, 0.0)
    return stall_s, qualities
