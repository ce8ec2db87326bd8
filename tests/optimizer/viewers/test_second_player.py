"""The player beside a plain second one that follows the manual, on traces of our own in each format."""

import json
import random
from itertools import accumulate, cycle, product
from math import floor, log
from statistics import harmonic_mean

import pytest

from optimizer.viewers.player import Habits, play_alone
from optimizer.viewers.rules import BUILT_IN
from optimizer.viewers.state import Ladder
from optimizer.viewers.trace_files import read_trace

RATES, SEGMENT_S, SEGMENTS = [0.31, 1.07, 2.93], 3, 40
TOP = len(RATES) - 1


class Link:
    """Walks through periods of (seconds, Mbit/s, latency), one by one."""

    def __init__(self, periods):
        self.periods, self.left_s = cycle(periods), 0

    def spend(self, amount, per_second):
        took_s = 0
        while amount > 1e-12:
            if self.left_s <= 0:
                self.left_s, *self.now = next(self.periods)
            speed = per_second(*self.now)
            step_s = min(self.left_s, amount / speed) if speed else self.left_s
            amount, self.left_s, took_s = amount - speed * step_s, self.left_s - step_s, took_s + step_s
        return took_s


def averages(samples, weights_s):
    for half_life_s in (3, 8):
        mean, kept = 0, 1
        for sample, weight_s in zip(samples, weights_s, strict=False):
            old = 0.5 ** (weight_s / half_life_s)
            mean, kept = old * mean + (1 - old) * sample, kept * old
        yield mean / (1 - kept)


def look_ahead(sizes, past, buffer_s):
    samples = [
        sizes[quality][at] / (latency_s + took_s) for at, (quality, latency_s, took_s) in enumerate(past)
    ]
    means = [harmonic_mean(samples[max(at - 5, 0) : at]) for at in range(1, len(past) + 1)]
    errors = [0, *(abs(mean - sample) / sample for mean, sample in zip(means, samples[1:], strict=False))]
    forecast = means[-1] / (1 + max(errors[-5:]))

    def score(sequence):
        total, held_s, last = 0, buffer_s, past[-1][0]
        for at, quality in enumerate(sequence, len(past)):
            held_s -= sizes[quality][at] / forecast
            total += RATES[quality] - abs(RATES[quality] - RATES[last]) + 4.3 * min(held_s, 0)
            held_s, last = max(held_s, 0) + SEGMENT_S, quality
        return round(total, 7), sequence

    return max(product(range(TOP + 1), repeat=min(5, SEGMENTS - len(past))), key=score)[0]


def choose(rule, sizes, past, buffer_s, capacity_s):
    if rule == "fixed" or not past:
        return 0 if rule in ("throughput", "bola") else 1
    if rule == "buffer":
        return min(max(floor(TOP * (buffer_s - 5) / 10), 0), TOP)
    if rule == "mpc":
        return look_ahead(sizes, past, buffer_s)
    qualities, latencies_s, times_s = zip(*past, strict=True)
    rate = min(averages([sizes[q][at] / times_s[at] for at, q in enumerate(qualities)], times_s))
    latency_s = max(averages(latencies_s, cycle([SEGMENT_S])))

    def fit(mbps):
        return max([0, *(q for q in range(TOP + 1) if latency_s + SEGMENT_S * RATES[q] / mbps <= SEGMENT_S)])

    if rule == "throughput":
        safe_mbit = max(0.5, 0.9 ** len(past)) * (buffer_s - latency_s) * rate
        return max([0, *(q for q in range(fit(0.9 * rate) + 1) if RATES[q] * SEGMENT_S <= safe_mbit)])
    worth = [log(each / RATES[0]) + 5 for each in RATES]
    scale_s = (capacity_s - SEGMENT_S) / worth[TOP]
    best = max(range(TOP + 1), key=lambda q: (scale_s * worth[q] - buffer_s) / RATES[q])
    return min(best, max(qualities[-1], fit(rate) + 1))


def second_player(rule, sizes, periods, capacity_s):
    link, past, buffer_s, waits_s = Link(periods), [], 0, []
    for segment in range(SEGMENTS):
        buffer_s -= link.spend(buffer_s - (capacity_s - SEGMENT_S), lambda *_: 1)
        quality = choose(rule, sizes, past, buffer_s, capacity_s)
        latency_s = link.spend(1, lambda _, latency_s: 1 / latency_s) if periods[0][2] else 0
        took_s = link.spend(sizes[quality][segment], lambda mbps, _: mbps)
        waits_s.append(max(latency_s + took_s - buffer_s, 0))
        buffer_s = max(buffer_s - latency_s - took_s, 0) + SEGMENT_S
        past.append((quality, latency_s, took_s))
    return [quality for quality, *_ in past], waits_s[0], sum(waits_s[1:])


def written(form, draw):
    """A trace's text and its periods. It is shorter than the video, and has an outage."""
    kbps = [draw.randint(200, 5000) for _ in range(12)] + [0]
    lengths_ms = [draw.randint(500, 9000) for _ in kbps[1:]] + [11_000]
    rows = list(zip(lengths_ms, kbps, [draw.randint(20, 400) for _ in kbps], strict=True))
    if form == "sabre":
        keys = ("duration_ms", "bandwidth_kbps", "latency_ms")
        text = json.dumps([dict(zip(keys, row, strict=True)) for row in rows])
        return text, [[value / 1000 for value in row] for row in rows]
    if form == "two columns":
        lines = [
            f"{ms / 1000}\t{rate / 1000}\n" for ms, rate in zip(accumulate(lengths_ms), kbps, strict=True)
        ]
        return "0.0\t9.9\n" + "".join(lines), [(ms / 1000, rate / 1000, 0) for ms, rate, _ in rows]
    if form == "g-nettrack":
        seconds = [rate for ms, rate, _ in rows for _ in range(ms // 1000)]
        lines = [f"2020.01.16_12.10.03,-,{rate},3,D\n" for rate in seconds]
        header = "Timestamp,RSRP,DL_bitrate,UL_bitrate,State\n"
        return header + "".join(lines), [(1, rate / 1000, 0) for rate in seconds]
    gaps_ms = [12_000 // rate for ms, rate, _ in rows[:4] for _ in range(ms * rate // 12_000)] + [11_000]
    periods = [period for ms in gaps_ms for period in (((ms - 1) / 1000, 0, 0), (0.001, 12, 0))]
    return "".join(f"{ms}\n" for ms in accumulate(gaps_ms)), periods


@pytest.mark.parametrize("rule", BUILT_IN)
@pytest.mark.parametrize("form", ["sabre", "two columns", "g-nettrack", "mahimahi"])
def test_every_quality_and_the_waits_are_the_second_players(tmp_path, form, rule):
    draw = random.Random(form)
    sizes = [[rate * SEGMENT_S * draw.uniform(0.6, 1.4) for _ in range(SEGMENTS)] for rate in RATES]
    text, periods = written(form, draw)
    (tmp_path / "link").write_text(text)
    ladder, link = Ladder(RATES, [SEGMENT_S] * SEGMENTS, sizes), read_trace(tmp_path / "link").trace
    for capacity_s in (9, 25):
        state, qualities = play_alone(ladder, Habits(rule, capacity_s, 1), link)
        right, startup_s, rebuffer_s = second_player(rule, sizes, periods, capacity_s)
        assert qualities == right
        assert (state.start_s, state.rebuffer_s) == pytest.approx((startup_s, rebuffer_s), abs=1e-6)
        assert rebuffer_s > 0 or capacity_s == 25
