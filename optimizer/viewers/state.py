"""One view's buffer, estimates and figures, and the two steps that move them on.

Times are playback seconds from the view's start. These functions, and the rules, keep to what numba can
compile: the simulator's kernel runs this same code, on records with the fields of `PlayerState`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

REBUFFER_COST = 4.3  # in QoE, a second of rebuffering costs this many Mbit/s of one segment
RECENT = 5  # downloads that the forecast remembers
_SHORT_HALF_LIFE_S, _LONG_HALF_LIFE_S = 3.0, 8.0
_SHORTEST_S = 1e-9


class Ladder(NamedTuple):
    """A video at every quality."""

    bitrates_mbps: Sequence[float]  # [quality], nominal and ascending
    durations_s: Sequence[float]  # [segment]
    sizes_mbit: Sequence[Sequence[float]]  # [quality][segment]


@dataclass(slots=True)
class PlayerState:
    capacity_s: float
    start_s: float = 0.0  # of play: the earliest allowed, and then when it really began
    watch_s: float = inf  # how much of the video the viewer stays for
    quality: int = 0  # of the latest request; `fixed` keeps this one

    segment: int = 0  # the next to be received
    asked_s: float = 0.0  # when it is asked for
    buffer_s: float = 0.0  # at that time
    done_s: float = 0.0  # when the one before it came
    runs_out_s: float = 0.0  # when play would stop, if no more came
    fetched_s: float = 0.0  # of video
    leaves_s: float = inf  # known once all that the viewer stays for is in

    rate_mbps: float = 0.0
    latency_s: float = 0.0
    short_rate: float = 0.0
    long_rate: float = 0.0
    short_latency: float = 0.0
    long_latency: float = 0.0
    transferring_s: float = 0.0

    harmonic_mbps: float = 0.0
    recent_mbps: list[float] = field(default_factory=lambda: [0.0] * RECENT)
    recent_errors: list[float] = field(default_factory=lambda: [0.0] * RECENT)

    # Of the segments that the viewer stays for.
    watched: int = 0
    watched_s: float = 0.0
    watched_mbit: float = 0.0  # at the nominal bitrates
    rebuffer_s: float = 0.0
    switches: int = 0
    last_mbps: float = 0.0
    total_mbps: float = 0.0
    total_change_mbps: float = 0.0


def prepare_request(state: PlayerState, ladder: Ladder) -> bool:
    """Wait for room in the buffer, which sets `asked_s` and `buffer_s`. False if the view is over."""
    if state.segment == len(ladder.durations_s):
        return False
    if state.segment:
        room_s = state.capacity_s - ladder.durations_s[state.segment]
        state.asked_s = state.done_s
        state.buffer_s = state.runs_out_s - max(state.done_s, state.start_s)
        if state.buffer_s > room_s:
            state.asked_s, state.buffer_s = state.runs_out_s - room_s, room_s
    return state.asked_s < state.leaves_s


def due_s(state: PlayerState) -> float:
    """When the segment that is being asked for has to be in, for play not to wait."""
    return state.runs_out_s if state.segment else state.start_s


def receive(state: PlayerState, ladder: Ladder, latency_s: float, done_s: float) -> None:
    """The segment is in. `latency_s` of its time was the link's latency."""
    duration_s, mbit = ladder.durations_s[state.segment], ladder.sizes_mbit[state.quality][state.segment]
    if not state.segment:
        state.start_s = state.runs_out_s = max(state.start_s, done_s)
    late_s = max(done_s - state.runs_out_s, 0.0)
    if state.leaves_s == inf:
        _count(state, ladder.bitrates_mbps[state.quality], duration_s, late_s)
    state.runs_out_s += late_s + duration_s
    state.fetched_s += duration_s
    if state.leaves_s == inf and state.fetched_s >= state.watch_s:
        state.leaves_s = state.runs_out_s - (state.fetched_s - state.watch_s)
    _average(state, mbit, duration_s, latency_s, transfer_s(state, latency_s, done_s))
    _remember(state, mbit / max(done_s - state.asked_s, _SHORTEST_S))
    state.done_s = done_s
    state.segment += 1


def transfer_s(state: PlayerState, latency_s: float, done_s: float) -> float:
    """An edge answers once it has the whole segment, so its wait must count, or no rule would see a queue."""
    return max(done_s - state.asked_s - latency_s, _SHORTEST_S)


def mean_bitrate_mbps(state: PlayerState) -> float:
    return state.watched_mbit / state.watched_s


def qoe(state: PlayerState) -> float:
    score: float = qoe_of(state.total_mbps, state.rebuffer_s, state.total_change_mbps, state.watched)
    return score


def qoe_of(total_mbps: Any, rebuffer_s: Any, total_change_mbps: Any, watched: Any) -> Any:
    """Bitrate, less rebuffering and changes of bitrate, for each segment watched. It takes arrays too."""
    return (total_mbps - REBUFFER_COST * rebuffer_s - total_change_mbps) / watched


def _count(state: PlayerState, bitrate_mbps: float, duration_s: float, late_s: float) -> None:
    if state.watched and bitrate_mbps != state.last_mbps:
        state.switches += 1
        state.total_change_mbps += abs(bitrate_mbps - state.last_mbps)
    state.watched += 1
    state.watched_s += duration_s
    state.watched_mbit += duration_s * bitrate_mbps
    state.rebuffer_s += late_s
    state.last_mbps = bitrate_mbps
    state.total_mbps += bitrate_mbps


def _average(state: PlayerState, mbit: float, duration_s: float, latency_s: float, took_s: float) -> None:
    """Keep a quick and a slow average of rate and of latency, and believe the gloomier of each."""
    short, long = _SHORT_HALF_LIFE_S, _LONG_HALF_LIFE_S
    state.transferring_s += took_s
    state.short_rate += _new_weight(took_s, short) * (mbit / took_s - state.short_rate)
    state.long_rate += _new_weight(took_s, long) * (mbit / took_s - state.long_rate)
    state.short_latency += _new_weight(duration_s, short) * (latency_s - state.short_latency)
    state.long_latency += _new_weight(duration_s, long) * (latency_s - state.long_latency)
    # The averages start from zero, which dividing by their total weight undoes.
    state.rate_mbps = min(
        state.short_rate / _new_weight(state.transferring_s, short),
        state.long_rate / _new_weight(state.transferring_s, long),
    )
    state.latency_s = max(
        state.short_latency / _new_weight(state.fetched_s, short),
        state.long_latency / _new_weight(state.fetched_s, long),
    )


def _new_weight(span_s: float, half_life_s: float) -> float:
    return 1 - 0.5 ** (span_s / half_life_s)


def _remember(state: PlayerState, sample_mbps: float) -> None:
    slot, known = state.segment % RECENT, min(state.segment + 1, RECENT)
    state.recent_errors[slot] = abs(state.harmonic_mbps - sample_mbps) / sample_mbps if state.segment else 0.0
    state.recent_mbps[slot] = sample_mbps
    s_per_mbit = 0.0
    for each in range(known):
        s_per_mbit += 1 / state.recent_mbps[each]
    state.harmonic_mbps = known / s_per_mbit
