"""The compiled core of `optimizer.solvers.objective`: the bound at given exponents t, and its gradient.

A server's streams come in groups of identical ones. A group has `m` streams, which split its share `w`
of the link and its share `p` of the views evenly. Indices: i video, v quality, h holder, j server,
g group of streams, a chunk size, c kind of job (a size and a length).
"""

import math
from typing import NamedTuple

import numpy as np

from optimizer.compiled import compiled
from optimizer.model.system import Floats, Ints

# Stands for infinity in a slope, so that a share of zero times it is still zero.
STEEP = 1e60
LARGEST_EXPONENT = 130.0
_LARGEST_T = 1e4


class Model(NamedTuple):
    share: Floats  # [i], of all views
    length: Floats  # [i]
    placement: Ints  # [i][v][h]
    kind: Ints  # [i][v]
    longer: Floats  # [i], the part of its views that counts as the next kind
    kind_size: Ints  # [c]
    kind_length: Floats  # [c]
    size_mbit: Floats  # [a]
    size_segment_s: Floats  # [a]
    size_quality: Ints  # [a]
    links: Floats  # [j] -> rate, latency, overhead, random share, round trip
    views_per_s: float
    startup_s: float
    floor: float  # what is added inside the logarithm: 1, or k in the paper's bound
    sojourn: bool  # whether the wait carries the paper's extra B(t)


class Variables(NamedTuple):
    """A plan as the solvers see it, or a gradient."""

    q: Floats  # [i][v][h]
    b: Floats  # [i][v]
    p: Floats  # [j][v][g]
    w: Floats  # [j][g]
    m: Floats  # [j][g]


class Queues(NamedTuple):
    """What one stream of each group gets. The same layout holds the slopes of these."""

    flow: Floats  # [j][g][c], views per second
    shift: Floats  # [j][g][a]
    spread: Floats  # [j][g][a]
    load: Floats  # [j][g]
    arrivals: Floats  # [j][g]


@compiled
def queues_of(model: Model, point: Variables) -> tuple[Queues, Floats]:
    """The queues, and the views per second of each kind at each server."""
    servers, groups = point.w.shape
    kinds, sizes = len(model.kind_size), len(model.size_mbit)
    traffic = np.zeros((servers, kinds))
    for i in range(point.q.shape[0]):
        for v in range(point.q.shape[1]):
            rate = model.views_per_s * model.share[i] * point.b[i, v]
            for h in range(point.q.shape[2] if rate > 0 else 0):
                j, c = model.placement[i, v, h], model.kind[i, v]
                traffic[j, c] += rate * point.q[i, v, h] * (1 - model.longer[i])
                if model.longer[i] > 0:
                    traffic[j, c + 1] += rate * point.q[i, v, h] * model.longer[i]
    queues = blank_queues(servers, groups, kinds, sizes)
    for j in range(servers):
        for g in range(groups):
            for a in range(sizes):
                sending = model.size_mbit[a] * point.m[j, g] / (max(point.w[j, g], 1e-12) * model.links[j, 0])
                queues.spread[j, g, a] = model.links[j, 3] * sending
                fixed = model.links[j, 1] + model.links[j, 2] * model.size_mbit[a]
                queues.shift[j, g, a] = fixed + sending - queues.spread[j, g, a]
            for c in range(kinds):
                a = model.kind_size[c]
                flow = traffic[j, c] * point.p[j, model.size_quality[a], g] / point.m[j, g]
                queues.flow[j, g, c] = flow
                queues.arrivals[j, g] += flow
                chunk_s = queues.shift[j, g, a] + queues.spread[j, g, a]
                queues.load[j, g] += flow * (model.kind_length[c] * chunk_s + model.links[j, 4])
    return queues, traffic


@compiled
def blank_queues(servers: int, groups: int, kinds: int, sizes: int) -> Queues:
    return Queues(
        np.zeros((servers, groups, kinds)),
        np.zeros((servers, groups, sizes)),
        np.zeros((servers, groups, sizes)),
        np.zeros((servers, groups)),
        np.zeros((servers, groups)),
    )


@compiled
def exp_less_one(x: float) -> float:
    """`expm1` is several times slower than `exp`, and is needed only near 0."""
    return math.exp(x) - 1 if abs(x) > 0.01 else math.expm1(x)


@compiled
def fill_transforms(model: Model, queues: Queues, t: float, chunk: Floats, wait: Floats) -> None:
    """Fill the tables for this t.

    chunk[j][g][a]: log M, its slope in t, the first term of H (STEEP if t is invalid), the terms' ratio − 1.
    wait[j][g]: X, and the slope of log W in t.
    """
    for j in range(chunk.shape[0]):
        round_trip_s = model.links[j, 4]
        for g in range(chunk.shape[1]):
            for a in range(chunk.shape[2]):
                shift, spread = queues.shift[j, g, a], queues.spread[j, g, a]
                valid = spread * t < 1
                chunk[j, g, a, 0] = shift * t - math.log1p(-spread * t) if valid else STEEP
                chunk[j, g, a, 1] = shift + spread / (1 - spread * t) if valid else 0.0
            x = x_slope = 0.0
            for c in range(len(model.kind_size)):
                if queues.flow[j, g, c] > 0:
                    a, length = model.kind_size[c], model.kind_length[c]
                    grown = exp_less_one(min(length * chunk[j, g, a, 0] + t * round_trip_s, LARGEST_EXPONENT))
                    x += queues.flow[j, g, c] * grown
                    x_slope += (
                        queues.flow[j, g, c] * (grown + 1) * (length * chunk[j, g, a, 1] + round_trip_s)
                    )
            transform = (1 - queues.load[j, g]) * t / (t - x)
            wait[j, g, 0], wait[j, g, 1] = x, 1 / t - (1 - x_slope) / (t - x)
            if model.sojourn and x > 0:
                transform *= 1 + x / queues.arrivals[j, g]
                wait[j, g, 1] += x_slope / (queues.arrivals[j, g] + x)
            for a in range(chunk.shape[2]):
                late = chunk[j, g, a, 0] + t * (round_trip_s - model.startup_s)
                valid = x < t and late < LARGEST_EXPONENT
                chunk[j, g, a, 2] = transform * math.exp(late) if valid else STEEP
                chunk[j, g, a, 3] = math.expm1(chunk[j, g, a, 0] - t * model.size_segment_s[a])


@compiled
def over_segments(first: float, growth: float, ratio: float, length: float) -> tuple[float, float]:
    """H, a geometric sum, and the mean number of earlier segments in its terms."""
    if first >= STEEP or growth * (length - 1) > LARGEST_EXPONENT:
        return STEEP, 0.0
    if length == 1 or abs(growth * length) < 1e-6:
        return min(first * length * (1 + growth * (length - 1) / 2), STEEP), (length - 1) / 2
    whole = exp_less_one(growth * length) if growth * length > -40 else -1.0
    return min(first * whole / ratio, STEEP), length * (1 + 1 / whole) - 1 - 1 / ratio


@compiled
def _bound_at(
    model: Model, point: Variables, videos: Ints, t: float, chunk: Floats, wait: Floats, each: Floats
) -> tuple[float, float]:
    """These videos' part of the bound and its slope in log t. `each` gets their own bounds."""
    total = slope = 0.0
    for i in videos:
        each[i] = 0.0
        for v in range(point.b.shape[1]):
            if point.b[i, v] == 0 or model.share[i] == 0:
                continue
            a = model.kind_size[model.kind[i, v]]
            segment_s = model.size_segment_s[a]
            inside = rising = 0.0
            for h in range(point.q.shape[2]):
                j = model.placement[i, v, h]
                for g in range(point.p.shape[2]):
                    chance = point.q[i, v, h] * point.p[j, v, g]
                    if chance > 0:
                        growth = chunk[j, g, a, 0] - t * segment_s
                        term, earlier = over_segments(
                            chunk[j, g, a, 2], growth, chunk[j, g, a, 3], model.length[i]
                        )
                        inside += chance * term if term < STEEP else np.inf
                        lag = chunk[j, g, a, 1] * (1 + earlier) - model.startup_s - segment_s * earlier
                        rising += chance * term * (wait[j, g, 1] + model.links[j, 4] + lag)
            each[i] += point.b[i, v] * math.log1p(model.floor - 1 + inside) / t
            slope += model.share[i] * point.b[i, v] * rising / (model.floor + inside)
        total += model.share[i] * each[i]
    return total, slope - total


@compiled
def bound(
    model: Model, point: Variables, queues: Queues, videos: Ints, t: float, slack: float, each: Floats
) -> tuple[float, float, float]:
    """The part of the bound from videos that share a t, its slope in log t, and that t.

    With a finite `slack`, t first moves until the bound is within about that share of its least.
    """
    chunk = np.zeros((queues.shift.shape[0], queues.shift.shape[1], queues.shift.shape[2], 4))
    wait = np.zeros((queues.shift.shape[0], queues.shift.shape[1], 2))
    best = (np.inf, 0.0, t)
    at, low, high, reach = math.log(t), -np.inf, np.inf, 0.02
    last_at = last_slope = np.nan
    for _ in range(80):
        fill_transforms(model, queues, t, chunk, wait)
        value, slope = _bound_at(model, point, videos, t, chunk, wait, each)
        if value < best[0]:
            best = (value, slope, t)
        if slack == np.inf or value < 1e-13:
            break
        if value < np.inf and slope < 0:
            low = at
        else:
            high = at
        move = np.nan
        if value < np.inf:
            move = -slope * (at - last_at) / (slope - last_slope)
            # A secant through a far point can look settled when it is not, so the slope must be small too.
            settled = 0 <= -slope * move < slack * value and slope * slope < 1e3 * slack * value * value
            if settled or slope * slope < slack * value * value:
                break
            last_at, last_slope = at, slope
        if high - low < 1e-9 or low >= math.log(_LARGEST_T):
            break
        if not (low < at + move < high and abs(move) < 4 * reach):
            open_ended = high - low == np.inf
            move = (reach if at == low else -reach) if open_ended else (low + high) / 2 - at
            reach = min(4 * reach, 2.0)
        at += move
        t = math.exp(at)
    return best


@compiled
def total_bound(
    model: Model, point: Variables, queues: Queues, videos: Ints, starts: Ints, t: Floats, slack: float
) -> tuple[float, Floats, Floats]:
    """The bound when videos[starts[n]:starts[n + 1]] share t[n]; with each t, and the slope in it."""
    total, moved, slopes, each = 0.0, t.copy(), np.zeros(len(t)), np.zeros(len(videos))
    for load in queues.load.ravel():
        if not load < 1:
            return np.inf, moved, slopes
    for n in range(len(t)):
        part, slope, moved[n] = bound(
            model, point, queues, videos[starts[n] : starts[n + 1]], t[n], slack, each
        )
        total += part
        slopes[n] = slope / moved[n]
    return total, moved, slopes
