"""The estimate of mean stall under `plan` routing: the figure that is meant to match a measurement.

A view stalls by the lateness of the latest of its k servers. Each server's lateness is exact up to the grid
(`chunk_delay`). How the servers depend on each other is approximated. See docs/estimate.md.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from optimizer.analytic.chunk_delay import Queue, lateness, plan_queues
from optimizer.compiled import compiled
from optimizer.model.load import max_load, mean_chunk_mbit
from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, Ints, System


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
    """The mean stall in seconds. Infinite if a stream is overloaded."""
    if max_load(system, plan) >= 1:
        return np.inf
    shares = view_shares(system)[:, None] * plan.quality_choice
    queues = plan_queues(system, plan)
    late = lateness(system, plan, queues, shares)
    sets = _drawable_sets(system.k, plan, shares)
    rows, servers = sets.pick(late.rows), sets.pick(plan.placement)
    correlation = _work_correlation(system, queues, sets, servers)
    pairs = list(combinations(range(system.k), 2))
    together = np.zeros(len(rows))
    for one, other in pairs:
        # Only the waits are correlated. Chunk times and the choice of stream are not.
        from_wait = np.sqrt(late.wait_share[rows[:, one]] * late.wait_share[rows[:, other]])
        together += from_wait * correlation[sets.quality, servers[:, one], servers[:, other]] / len(pairs)
    return float(sets.share @ _mean_stalls(rows, _dependence(together), late.chance, late.cell_s))


def _dependence(correlation: Floats) -> Floats:
    """The weight of full dependence against independence. The two constants are fitted to simulations."""
    return 0.75 * correlation + 0.2 * correlation**2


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


def _work_correlation(system: System, queues: list[Queue], sets: _Sets, servers: Ints) -> Floats:
    """[quality][server][server]: the correlation of the work arriving at the two streams that a view takes.

    A view's mean service time is linear in its one request, its chunks and its Mbit. So the covariance
    splits into a factor for each server, and sums over the views that both serve.
    """
    factors = np.zeros((system.servers, system.qualities, system.qualities, 3))
    for queue in queues:
        if queue.work_variance > 0:
            costs = queue.timing.held_s(*np.eye(3)) / np.sqrt(queue.work_variance)
            factors[queue.server] += queue.copies * np.outer(queue.choice, queue.choice)[:, :, None] * costs
    lengths = system.lengths[sets.video]
    mbit = lengths * mean_chunk_mbit(system)[sets.video, sets.quality]
    amounts = np.column_stack([np.ones(len(lengths)), lengths, mbit])
    rates = sets.share * system.rates_per_s.sum() / system.edges
    products = rates[:, None, None] * amounts[:, :, None] * amounts[:, None, :]
    shared = np.zeros((system.qualities, system.servers, system.servers, 3, 3))
    for one, other in combinations(range(system.k), 2):
        np.add.at(shared, (sets.quality, servers[:, one], servers[:, other]), products)
    return np.einsum("ilma,jlmb,mijab->lij", factors, factors, shared).clip(0, 1)


@compiled
def _mean_stalls(rows: Ints, together: Floats, chance: Floats, cell_s: Floats) -> Floats:
    """For each set of rows, the mean of the largest: a blend of fully dependent and independent servers."""
    stalls_s = np.zeros(len(rows))
    none_late, latest = np.empty(len(cell_s)), np.empty(len(cell_s))
    for each in range(len(rows)):
        none_late[:], latest[:] = 1.0, 0.0
        for row in rows[each]:
            for cell in range(len(cell_s)):
                none_late[cell] *= 1 - chance[row, cell]
                latest[cell] = max(latest[cell], chance[row, cell])
        for cell in range(len(cell_s)):
            blend = together[each] * latest[cell] + (1 - together[each]) * (1 - none_late[cell])
            stalls_s[each] += blend * cell_s[cell]
    return stalls_s
