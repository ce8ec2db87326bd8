"""The search of the `mpc` rule: the sequence of the next few qualities that would give the best QoE.

It goes depth first from the highest quality down, so the higher sequence wins a tie, and skips every
branch that a bound shows can't do better. The answer is that of trying them all.
"""

from math import inf

from optimizer.viewers.state import REBUFFER_COST, Ladder, PlayerState

HORIZON = 5
_TIE = 1e-9


def best_next_quality(state: PlayerState, ladder: Ladder, forecast_mbps: float) -> int:
    bitrates_mbps, first = ladder.bitrates_mbps, state.segment
    steps, top = min(HORIZON, len(ladder.durations_s) - first), len(bitrates_mbps) - 1
    price = min(forecast_mbps / ladder.durations_s[first], REBUFFER_COST)
    priced = _priced_gains(ladder, first, steps, forecast_mbps, price)
    # Position 0 is now, and position i is after i more segments.
    qualities, buffers_s, scores = [top + 1] * (steps + 1), [0.0] * (steps + 1), [0.0] * (steps + 1)
    qualities[0], buffers_s[0] = state.quality, state.buffer_s
    best, best_score, step = 0, -inf, 1
    while step:
        quality = qualities[step] = qualities[step] - 1
        if quality < 0:
            qualities[step] = top + 1
            step -= 1
            continue
        segment, bitrate_mbps = first + step - 1, bitrates_mbps[quality]
        spare_s = buffers_s[step - 1] - ladder.sizes_mbit[quality][segment] / forecast_mbps
        score = scores[step - 1] + bitrate_mbps - abs(bitrate_mbps - bitrates_mbps[qualities[step - 1]])
        if spare_s < 0:
            score, spare_s = score + REBUFFER_COST * spare_s, 0.0
        if step == steps:
            if score > best_score + _TIE:
                best, best_score = qualities[1], score
            continue
        with_no_rebuffering = bitrate_mbps + (steps - step - 1) * bitrates_mbps[top]
        in_the_time_left = priced[step * (top + 1) + quality] + price * spare_s
        if score + min(with_no_rebuffering, in_the_time_left) > best_score + _TIE:
            buffers_s[step], scores[step] = spare_s + ladder.durations_s[segment], score
            step += 1
    return best


def _priced_gains(ladder: Ladder, first: int, steps: int, forecast_mbps: float, price: float) -> list[float]:
    """[step][quality], flat: the most that the later segments could add, if buffer were traded at this price.

    Rebuffering costs at least the price, so no real sequence adds more.
    """
    bitrates_mbps = ladder.bitrates_mbps
    count = len(bitrates_mbps)
    gains = [0.0] * ((steps + 1) * count)
    for step in range(steps - 1, 0, -1):
        segment, here = first + step, step * count
        for quality in range(count):
            earned_s = ladder.durations_s[segment - 1] - ladder.sizes_mbit[quality][segment] / forecast_mbps
            gains[here + quality] = bitrates_mbps[quality] + price * earned_s + gains[here + count + quality]
        # A change costs its size, so one pass up and one down find the best change from each quality.
        for low in range(count - 1):
            gap = bitrates_mbps[low + 1] - bitrates_mbps[low]
            gains[here + low + 1] = max(gains[here + low + 1], gains[here + low] - gap)
        for low in range(count - 2, -1, -1):
            gap = bitrates_mbps[low + 1] - bitrates_mbps[low]
            gains[here + low] = max(gains[here + low], gains[here + low + 1] - gap)
    return gains
