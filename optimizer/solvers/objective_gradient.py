"""The bound's gradient, by the chain rule backwards through `optimizer.solvers.objective_value`.

The slopes in q and b are per view: those of the bound are these times the video's share of views,
and for q also times b. They so say where to go even for a quality or a video that has no views yet.
"""

import math

import numpy as np

from optimizer.compiled import compiled
from optimizer.model.system import Floats, Ints
from optimizer.solvers.objective_value import (
    LARGEST_EXPONENT,
    STEEP,
    Model,
    Queues,
    Variables,
    blank_queues,
    exp_less_one,
    fill_transforms,
    over_segments,
)


@compiled
def bound_slopes(
    model: Model, point: Variables, queues: Queues, traffic: Floats, videos: Ints, starts: Ints, t: Floats
) -> Variables:
    """The gradient when videos[starts[n]:starts[n + 1]] use t[n]."""
    servers, groups, sizes = queues.shift.shape
    slopes = Variables(
        np.zeros(point.q.shape),
        np.zeros(point.b.shape),
        np.zeros(point.p.shape),
        np.zeros(point.w.shape),
        np.zeros(point.m.shape),
    )
    back = blank_queues(servers, groups, len(model.kind_size), sizes)
    chunk, wait = np.zeros((servers, groups, sizes, 4)), np.zeros((servers, groups, 2))
    for n in range(len(t)):
        fill_transforms(model, queues, t[n], chunk, wait)
        by_log_w, by_log_m = np.zeros((servers, groups)), np.zeros((servers, groups, sizes))
        _through_videos(
            model, point, videos[starts[n] : starts[n + 1]], t[n], chunk, slopes, by_log_w, by_log_m
        )
        _through_transforms(model, queues, t[n], chunk, wait, by_log_w, by_log_m, back)
    _through_traffic(model, point, _through_queues(model, point, queues, traffic, back, slopes), slopes)
    return slopes


@compiled
def _through_videos(
    model: Model,
    point: Variables,
    videos: Ints,
    t: float,
    chunk: Floats,
    slopes: Variables,
    by_log_w: Floats,
    by_log_m: Floats,
) -> None:
    holders, groups = point.q.shape[2], point.p.shape[2]
    terms, earlier = np.zeros((holders, groups)), np.zeros((holders, groups))
    for i in videos:
        for v in range(point.b.shape[1]):
            a = model.kind_size[model.kind[i, v]]
            inside = 0.0
            for h in range(holders):
                j = model.placement[i, v, h]
                for g in range(groups):
                    growth = chunk[j, g, a, 0] - t * model.size_segment_s[a]
                    terms[h, g], earlier[h, g] = over_segments(
                        chunk[j, g, a, 2], growth, chunk[j, g, a, 3], model.length[i]
                    )
                    inside += point.q[i, v, h] * point.p[j, v, g] * terms[h, g]
            slopes.b[i, v] = math.log1p(model.floor - 1 + inside) / t if inside < 1e-9 * STEEP else STEEP
            by_term = 1 / (t * (model.floor + inside))
            for h in range(holders):
                j = model.placement[i, v, h]
                for g in range(groups):
                    slopes.q[i, v, h] += by_term * point.p[j, v, g] * terms[h, g]
                    by_p = model.share[i] * point.b[i, v] * point.q[i, v, h] * by_term * terms[h, g]
                    slopes.p[j, v, g] += by_p
                    by_log_w[j, g] += by_p * point.p[j, v, g]
                    by_log_m[j, g, a] += by_p * point.p[j, v, g] * (1 + earlier[h, g])


@compiled
def _through_transforms(
    model: Model,
    queues: Queues,
    t: float,
    chunk: Floats,
    wait: Floats,
    by_log_w: Floats,
    by_log_m: Floats,
    back: Queues,
) -> None:
    for j in range(chunk.shape[0]):
        for g in range(chunk.shape[1]):
            if by_log_w[j, g] == 0:
                continue
            x, arrivals = wait[j, g, 0], queues.arrivals[j, g]
            back.load[j, g] -= by_log_w[j, g] / (1 - queues.load[j, g])
            by_x = by_log_w[j, g] / (t - x)
            if model.sojourn and x > 0:
                by_x += by_log_w[j, g] / (arrivals + x)
                back.arrivals[j, g] -= by_log_w[j, g] * x / (arrivals * (arrivals + x))
            for c in range(len(model.kind_size)):
                a, length = model.kind_size[c], model.kind_length[c]
                log_service = length * chunk[j, g, a, 0] + t * model.links[j, 4]
                grown = exp_less_one(min(log_service, LARGEST_EXPONENT))
                back.flow[j, g, c] += by_x * grown
                by_log_m[j, g, a] += by_x * queues.flow[j, g, c] * length * (grown + 1)
            for a in range(chunk.shape[2]):
                if by_log_m[j, g, a] > 0:
                    back.shift[j, g, a] += by_log_m[j, g, a] * t
                    back.spread[j, g, a] += by_log_m[j, g, a] * t / (1 - queues.spread[j, g, a] * t)


@compiled
def _through_queues(
    model: Model, point: Variables, queues: Queues, traffic: Floats, back: Queues, slopes: Variables
) -> Floats:
    """Finish the slopes in p, w and m, and return those in the traffic."""
    by_traffic = np.zeros(traffic.shape)
    for j in range(point.w.shape[0]):
        for g in range(point.w.shape[1]):
            for c in range(len(model.kind_size)):
                a = model.kind_size[c]
                by_chunk_s = back.load[j, g] * model.kind_length[c]
                back.shift[j, g, a] += by_chunk_s * queues.flow[j, g, c]
                back.spread[j, g, a] += by_chunk_s * queues.flow[j, g, c]
                by_flow = back.flow[j, g, c] + back.arrivals[j, g] + back.load[j, g] * model.links[j, 4]
                by_flow += by_chunk_s * (queues.shift[j, g, a] + queues.spread[j, g, a])
                by_traffic[j, c] += by_flow * point.p[j, model.size_quality[a], g] / point.m[j, g]
                slopes.p[j, model.size_quality[a], g] += by_flow * traffic[j, c] / point.m[j, g]
                slopes.m[j, g] -= by_flow * queues.flow[j, g, c] / point.m[j, g]
            random_share, weight = model.links[j, 3], max(point.w[j, g], 1e-12)
            for a in range(len(model.size_mbit)):
                sending = model.size_mbit[a] * point.m[j, g] / (weight * model.links[j, 0])
                by_sending = (1 - random_share) * back.shift[j, g, a] + random_share * back.spread[j, g, a]
                slopes.m[j, g] += by_sending * sending / point.m[j, g]
                slopes.w[j, g] -= by_sending * sending / weight
    return by_traffic


@compiled
def _through_traffic(model: Model, point: Variables, by_traffic: Floats, slopes: Variables) -> None:
    """Add what one more view costs the others that wait behind it."""
    for i in range(point.q.shape[0]):
        for v in range(point.q.shape[1]):
            for h in range(point.q.shape[2]):
                j, c = model.placement[i, v, h], model.kind[i, v]
                cost = by_traffic[j, c] * (1 - model.longer[i])
                if model.longer[i] > 0:
                    cost += by_traffic[j, c + 1] * model.longer[i]
                slopes.q[i, v, h] += model.views_per_s * cost
                slopes.b[i, v] += model.views_per_s * cost * point.q[i, v, h]
