"""The built-in bitrate rules. docs/reference/viewers.md gives each in words."""

from math import floor, log

from optimizer.viewers.look_ahead import best_next_quality
from optimizer.viewers.state import Ladder, PlayerState

BUILT_IN = ("fixed", "throughput", "buffer", "bola", "mpc")
FIXED, THROUGHPUT, BUFFER, BOLA, MPC = range(len(BUILT_IN))

_SAFETY, _LEAST_SAFETY = 0.9, 0.5
_RESERVOIR_S, _CUSHION_S = 5.0, 10.0
_BOLA_GAMMA = 5.0


def choose(rule: int, state: PlayerState, ladder: Ladder) -> int:
    """The quality of the next segment. `rule` is a position in `BUILT_IN`."""
    top = len(ladder.bitrates_mbps) - 1
    if rule == FIXED:
        return state.quality
    if not state.segment:
        return min(1, top) if rule in (BUFFER, MPC) else 0
    if rule == THROUGHPUT:
        return _by_throughput(state, ladder)
    if rule == BUFFER:
        return min(max(floor(top * (state.buffer_s - _RESERVOIR_S) / _CUSHION_S), 0), top)
    if rule == BOLA:
        return _by_bola(state, ladder)
    return best_next_quality(state, ladder, state.harmonic_mbps / (1 + max(state.recent_errors)))


def _sustainable(state: PlayerState, ladder: Ladder, rate_mbps: float) -> int:
    """The highest quality that comes as fast as it plays at this rate, or the lowest."""
    duration_s, quality = ladder.durations_s[state.segment], len(ladder.bitrates_mbps) - 1
    while quality and state.latency_s + duration_s * ladder.bitrates_mbps[quality] / rate_mbps > duration_s:
        quality -= 1
    return quality


def _by_throughput(state: PlayerState, ladder: Ladder) -> int:
    quality = _sustainable(state, ladder, _SAFETY * state.rate_mbps)
    safety = max(_LEAST_SAFETY, _SAFETY**state.segment)
    safe_mbit = safety * (state.buffer_s - state.latency_s) * state.rate_mbps
    while quality and ladder.bitrates_mbps[quality] * ladder.durations_s[state.segment] > safe_mbit:
        quality -= 1
    return quality


def _by_bola(state: PlayerState, ladder: Ladder) -> int:
    bitrates_mbps = ladder.bitrates_mbps
    room_s = state.capacity_s - ladder.durations_s[state.segment]
    scale_s = room_s / (log(bitrates_mbps[-1] / bitrates_mbps[0]) + _BOLA_GAMMA)
    best, best_score = 0, 0.0
    for quality, bitrate_mbps in enumerate(bitrates_mbps):
        worth_s = scale_s * (log(bitrate_mbps / bitrates_mbps[0]) + _BOLA_GAMMA)
        score = (worth_s - state.buffer_s) / bitrate_mbps
        if not quality or score > best_score:
            best, best_score = quality, score
    return min(best, max(state.quality, _sustainable(state, ladder, state.rate_mbps) + 1))
