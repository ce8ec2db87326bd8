"""A link whose rate and latency change with time.

The functions on a `Trace` keep to what numba can compile, as the simulator's kernels use them too.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import floor
from typing import NamedTuple

UNLIMITED_MBPS = 1e12  # finite, so that the arithmetic needs no special case
_SLIVER_MBIT = 1e-9  # rounding must not carry the last bit past a stretch of no rate


class Period(NamedTuple):
    length_s: float
    rate_mbps: float
    latency_s: float = 0.0


class Trace(NamedTuple):
    """Periods that are played from the first, and repeated for ever. Make one with `trace_of`."""

    starts_s: Sequence[float]  # [period], and last the trace's length
    sent_mbit: Sequence[float]  # by each of those times
    rates_mbps: Sequence[float]  # [period]
    latencies_s: Sequence[float]  # [period]


def trace_of(periods: Iterable[Period]) -> Trace:
    """Some period must have a rate. Neighbours that are alike become one."""
    starts_s, sent_mbit = [0.0], [0.0]
    rates_mbps: list[float] = []
    latencies_s: list[float] = []
    for length_s, rate_mbps, latency_s in periods:
        if not rates_mbps or (rate_mbps, latency_s) != (rates_mbps[-1], latencies_s[-1]):
            starts_s.append(starts_s[-1])
            sent_mbit.append(sent_mbit[-1])
            rates_mbps.append(float(rate_mbps))
            latencies_s.append(float(latency_s))
        starts_s[-1] += length_s
        sent_mbit[-1] += length_s * rate_mbps
    return Trace(starts_s, sent_mbit, rates_mbps, latencies_s)


def steady_trace(rate_mbps: float = UNLIMITED_MBPS, latency_s: float = 0.0) -> Trace:
    return trace_of([Period(1.0, rate_mbps, latency_s)])


def periods_of(trace: Trace) -> list[Period]:
    lengths_s = (end_s - start_s for start_s, end_s in pairwise(trace.starts_s))
    return list(map(Period, lengths_s, trace.rates_mbps, trace.latencies_s))


def with_latency(trace: Trace, latency_s: float) -> Trace:
    return trace._replace(latencies_s=[float(latency_s)] * len(trace.rates_mbps))


def mean_mbps(trace: Trace) -> float:
    return trace.sent_mbit[-1] / trace.starts_s[-1]


def locate(trace: Trace, now_s: float) -> tuple[int, int, float]:
    """How many times the trace has been played, the period, and the time into that period."""
    length_s = trace.starts_s[-1]
    laps = floor(now_s / length_s)
    within_s = max(now_s - laps * length_s, 0.0)
    period = min(bisect_right(trace.starts_s, within_s), len(trace.rates_mbps)) - 1
    return laps, period, within_s - trace.starts_s[period]


def sent_by(trace: Trace, now_s: float) -> float:
    """The Mbit that the link could have carried since time 0."""
    laps, period, into_s = locate(trace, now_s)
    return laps * trace.sent_mbit[-1] + trace.sent_mbit[period] + into_s * trace.rates_mbps[period]


def after_sending(trace: Trace, now_s: float, mbit: float) -> float:
    """When this much has crossed the link, if it starts now."""
    if len(trace.rates_mbps) == 1:
        return now_s + mbit / trace.rates_mbps[0]
    total_mbit = sent_by(trace, now_s) + mbit
    laps = max(floor((total_mbit - _SLIVER_MBIT) / trace.sent_mbit[-1]), 0)
    within_mbit = total_mbit - laps * trace.sent_mbit[-1]
    period = bisect_left(trace.sent_mbit, within_mbit - _SLIVER_MBIT) - 1
    period = min(max(period, 0), len(trace.rates_mbps) - 1)
    rate_mbps = trace.rates_mbps[period]
    into_s = (within_mbit - trace.sent_mbit[period]) / rate_mbps if rate_mbps > 0 else 0.0
    return max(laps * trace.starts_s[-1] + trace.starts_s[period] + into_s, now_s)


def latency_at(trace: Trace, now_s: float) -> float:
    """How long a request made now takes. If a period ends meanwhile, the rest goes at the next one's pace."""
    if len(trace.latencies_s) == 1:
        return trace.latencies_s[0]
    _, period, into_s = locate(trace, now_s)
    spent_s, unspent = 0.0, 1.0
    while True:
        latency_s = trace.latencies_s[period]
        left_s = max(trace.starts_s[period + 1] - trace.starts_s[period] - into_s, 0.0)
        if unspent * latency_s <= left_s:
            return spent_s + unspent * latency_s
        spent_s += left_s
        unspent -= left_s / latency_s
        period, into_s = (period + 1) % len(trace.latencies_s), 0.0
