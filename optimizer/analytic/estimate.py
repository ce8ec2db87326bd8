"""The estimate of mean stall under `plan` routing: the figure that is meant to match a measurement.

A view stalls by the lateness of the latest of its k servers. Each server's lateness is exact up to the grid
(`chunk_delay`). Their waits are joined by a Gaussian copula. See docs/background/estimate.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations, count, islice

import numpy as np
from scipy.special import ndtr, ndtri

from optimizer.analytic.chunk_delay import Lateness, Queue, lateness, plan_queues
from optimizer.analytic.queue_wait import Wait
from optimizer.model.load import max_load, mean_chunk_mbit
from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, Ints, System

_NODES = 4096  # of the integral
_TINY = 1e-12


@dataclass(frozen=True)
class _Sets:
    """Every set of k holders that systematic sampling can draw, for each video and quality."""

    video: Ints
    quality: Ints
    share: Floats  # of all views
    holders: Ints  # [set][k], as positions in the placement

    def pick(self, by_holder: Ints) -> Ints:
        """From [video][quality][n] to [set][k]."""
        return by_holder[self.video[:, None], self.quality[:, None], self.holders]


def estimate(system: System, plan: Plan) -> float:
    """The mean stall in seconds. Infinite if a stream is overloaded.

    With S_j the stall that server j alone would give, E[max S] = Σ_j E[S_j · max S / Σ S]. So the exact
    Σ_j E[S_j] is multiplied by the mean of max S / Σ S, over cases that are weighted by one server's stall.
    That ratio is from 1/k to 1 however rare stalls are, and so a few thousand nodes integrate it well.
    """
    if max_load(system, plan) >= 1:
        return np.inf
    shares = view_shares(system)[:, None] * plan.quality_choice
    queues = plan_queues(system, plan)
    late = lateness(system, plan, queues, shares)
    sets = _drawable_sets(system.k, plan, shares)
    rows = sets.pick(late.rows)
    alone_s = sets.share[:, None] * np.bincount(late.row, late.chance * late.stall_s)[rows]
    if system.k == 1 or not alone_s.any():
        return float(alone_s.sum())

    for_set, for_excess, for_outcomes, for_waits = np.split(_nodes(2 + 2 * system.k), [1, 2, 2 + system.k], 1)
    outcome = _outcomes(late, rows, alone_s, for_set[:, 0], for_outcomes)
    queue = late.queue[outcome]
    # The first server's wait is weighted by its stall, and the others' follow by the copula.
    excess_s = for_excess[:, 0] * late.stall_s[outcome[:, 0]]
    first_rank = for_waits[:, 0] * _of_waits(Wait.rank_at_excess, queues, queue[:, 0], excess_s)
    normals = ndtri(np.column_stack([first_rank.clip(_TINY), for_waits[:, 1:]]))
    correlation = _wait_correlation(queues, _shared_work(system, plan, sets), queue)
    ranks = ndtr(_correlated(normals, correlation))
    stalls_s = (_of_waits(Wait.at_rank, queues, queue, ranks) - late.slack_s[outcome]).clip(0)
    stalls_s[:, 0] += _TINY
    return float(alone_s.sum() * np.mean(stalls_s.max(axis=1) / stalls_s.sum(axis=1)))


def _drawable_sets(k: int, plan: Plan, shares: Floats) -> _Sets:
    video, quality = np.nonzero(shares)
    access = plan.server_access[video, quality]
    ends = access.cumsum(axis=1)
    # The set changes wherever the sampling's one random number passes the end of a holder's share.
    cuts = np.sort(np.column_stack([np.zeros(len(ends)), ends[:, :-1] % 1, np.ones(len(ends))]))
    widths = np.diff(cuts)
    route, piece = np.nonzero(widths > 1e-7)  # narrower pieces come from rounding
    points = (cuts[route, piece] + widths[route, piece] / 2)[:, None] + np.arange(k)
    holders = (points[:, :, None] >= ends[route, None, :-1]).sum(axis=2)
    video, quality = video[route], quality[route]
    return _Sets(video, quality, shares[video, quality] * widths[route, piece], holders)


@cache
def _nodes(dimensions: int) -> Floats:
    """Points that fill the unit cube evenly: the first axis in order, and the rest by Richtmyer's rule."""
    primes = (number for number in count(2) if all(number % factor for factor in range(2, number)))
    strides = [1 / _NODES, *np.sqrt(list(islice(primes, dimensions - 1)))]
    return np.outer(np.arange(_NODES) + 0.5, strides) % 1


def _outcomes(late: Lateness, rows: Ints, alone_s: Floats, for_set: Floats, for_outcomes: Floats) -> Ints:
    """[node][k]: the servers' outcomes for one view. The first is drawn in proportion to its stall."""
    k = rows.shape[1]
    drawn, first = np.divmod(_draw(alone_s.ravel(), 0, alone_s.size, for_set), k)
    row = rows[drawn[:, None], (first[:, None] + np.arange(k)) % k]
    starts = np.searchsorted(late.row, np.arange(late.row[-1] + 2))
    outcome = _draw(late.chance, starts[row], starts[row + 1], for_outcomes)
    weights = late.chance * late.stall_s
    weights /= np.bincount(late.row, weights).clip(1e-300)[late.row]  # or rounding would hide a row's
    outcome[:, 0] = _draw(weights, starts[row[:, 0]], starts[row[:, 0] + 1], for_outcomes[:, 0])
    return outcome


def _draw(weights: Floats, start: Ints | int, end: Ints | int, uniform: Floats) -> Ints:
    """Positions from `start` to before `end`, each as likely as its weight."""
    before = np.append(0.0, weights.cumsum())
    wanted = before[start] + uniform * (before[end] - before[start])
    return np.clip(np.searchsorted(before, wanted) - 1, start, end - 1)


def _of_waits(
    method: Callable[[Wait, Floats], Floats], queues: list[Queue], queue: Ints, given: Floats
) -> Floats:
    """Each given value through a method of its own queue's wait."""
    found = np.empty(given.shape)
    for number in np.flatnonzero(np.bincount(queue.ravel())):
        own = queue == number
        found[own] = method(queues[number].wait, given[own])
    return found


def _shared_work(system: System, plan: Plan, sets: _Sets) -> Floats:
    """[server][server][quality][3][3]: the views a second that both serve, times two of these amounts.

    A view's mean service time is linear in its one request, its chunks and its Mbit.
    """
    lengths, servers = system.lengths[sets.video], sets.pick(plan.placement)
    mbit = lengths * mean_chunk_mbit(system)[sets.video, sets.quality]
    amounts = np.column_stack([np.ones(len(lengths)), lengths, mbit])
    rates = sets.share * system.rates_per_s.sum() / system.edges
    products = rates[:, None, None] * amounts[:, :, None] * amounts[:, None, :]
    shared = np.zeros((system.servers, system.servers, system.qualities, 3, 3))
    for one, other in combinations(range(system.k), 2):
        np.add.at(shared, (servers[:, one], servers[:, other], sets.quality), products)
    return shared + shared.swapaxes(0, 1)


def _wait_correlation(queues: list[Queue], shared: Floats, queue: Ints) -> Floats:
    """[node][k][k]: the copula's correlation for these queues, below the diagonal."""
    rows, columns = np.tril_indices(queue.shape[1], -1)
    pairs, pair = np.unique(queue[:, rows] * len(queues) + queue[:, columns], return_inverse=True)
    one, other = np.divmod(pairs, len(queues))
    server = np.array([each.server for each in queues])
    load, variance, steady = np.array(
        [(each.load, each.work_variance, each.steady_share) for each in queues]
    ).T
    costs = np.array([np.outer(each.choice, each.timing.held_s(*np.eye(3))) for each in queues])
    covariance = np.einsum("pla,plb,plab->p", costs[one], costs[other], shared[server[one], server[other]])
    of_work = (covariance / np.sqrt(variance[one] * variance[other]).clip(1e-300)).clip(0, 1)
    # At a light load a wait is one view's doing, and two waits are more alike than their work. Near full
    # load they drift apart. The four constants are fitted to simulations.
    power = 0.3 + 0.75 * np.sqrt(load[one] * load[other]) + 0.4 * (1 - of_work)
    of_waits = of_work**power * (steady[one] * steady[other]) ** 0.8
    correlation = np.zeros((len(queue), queue.shape[1], queue.shape[1]))
    correlation[:, rows, columns] = of_waits[pair.reshape(len(queue), -1)]
    return correlation


def _correlated(normals: Floats, correlation: Floats) -> Floats:
    """By Cholesky's factor. Pairs can ask for more than is possible together, and then the first have it."""
    factor = np.zeros(correlation.shape)
    for row in range(normals.shape[1]):
        left = np.ones(len(normals))
        for column in range(row):
            explained = np.einsum("ni,ni->n", factor[:, row, :column], factor[:, column, :column])
            wanted = (correlation[:, row, column] - explained) / factor[:, column, column].clip(1e-6)
            factor[:, row, column] = wanted.clip(-np.sqrt(left), np.sqrt(left))
            left = (left - factor[:, row, column] ** 2).clip(0)
        factor[:, row, row] = np.sqrt(left)
    return np.einsum("nij,nj->ni", factor, normals)
