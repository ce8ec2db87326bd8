"""Stable points to start from, what each policy pins, and how much load the links can carry."""

import math

import numpy as np

from optimizer.errors import InputError
from optimizer.load import mean_chunk_mbit
from optimizer.objective_kernel import Point
from optimizer.plan import uniform_plan
from optimizer.solvers.projection import step_within
from optimizer.system import Floats, System

PINNED = {
    "optimized": "",
    "equal-access": "q",
    "proportional": "q",
    "equal-bandwidth": "wm",
    "equal-quality": "b",
    "lowest-quality": "b",
    "highest-quality": "b",
}
_FULL = 1 - 1e-6
_ROOMY = 0.9  # below this load a start needs no balancing
_PROJECTED_LOAD = 0.95  # the stable set is open, so a projection onto it needs a margin


def highest_rate(system: System, policy: str = "optimized") -> float:
    """The mean request rate at which even this policy's roomiest plan has a full stream."""
    unit = system.at_rate(1.0)
    cost = _Cost(unit)
    if policy == "uniform":
        plan = uniform_plan(unit)
        return 1 / cost.worst(plan.server_access, plan.quality_choice)
    quality = _one_quality(unit, policy)
    return 1 / cost.worst(cost.least_loaded_access(quality), quality)


def overload_error(system: System, policy: str) -> InputError:
    rate, limit, best = system.mean_rate_per_s, highest_rate(system, policy), highest_rate(system)
    if rate >= best * _FULL:
        return InputError(
            f"No plan can carry lambda = {rate:g}: the links are full even at the lowest quality. The highest "
            f"lambda that can be carried is {_rounded_down(best):g}. Lower --lambda, or add link capacity."
        )
    return InputError(
        f"The policy {policy!r} is overloaded at lambda = {rate:g}. The highest lambda that it can carry is "
        f"{_rounded_down(limit):g}, and 'optimized' can carry {_rounded_down(best):g}. "
        "Lower --lambda, or choose another --policy."
    )


def stable_start(system: System, policy: str) -> Point:
    """A stable point that has the policy's pinned part, and every stream live."""
    cost = _Cost(system)
    quality = _one_quality(system, policy)
    access = cost.balanced_access(quality)
    if cost.worst(access, quality) >= _FULL:
        raise overload_error(system, policy)
    uniform = uniform_plan(system)
    if PINNED[policy] == "q":
        wanted = uniform.server_access if policy == "equal-access" else cost.proportional_access()
        access = cost.nearest_stable_access(wanted, access, quality)
    elif policy == "equal-quality":
        mixed = cost.balanced_access(uniform.quality_choice)
        access = mixed if cost.worst(mixed, quality) < _ROOMY else access
        quality = cost.nearest_stable_quality(uniform.quality_choice, quality, access)
    return _all_streams_live(system, access, quality)


def uniform_start(system: System, policy: str) -> Point:
    """The paper's start: the uniform plan, with the policy's pinned part, projected to be stable."""
    roomy, uniform, cost = stable_start(system, policy), uniform_plan(system), _Cost(system)
    access, quality = roomy.q, roomy.b
    if PINNED[policy] != "q":
        access = cost.nearest_stable_access(uniform.server_access, access, quality)
    if PINNED[policy] != "b":
        quality = cost.nearest_stable_quality(uniform.quality_choice, quality, access)
    return _all_streams_live(system, access, quality)


def _all_streams_live(system: System, access: Floats, quality: Floats) -> Point:
    counts = system.streams[:, None].astype(float)
    return Point(
        access, quality, np.ones((system.servers, system.qualities, 1)), np.ones_like(counts), counts
    )


def _one_quality(system: System, policy: str) -> Floats:
    chosen = mean_chunk_mbit(system).argmin(axis=1)
    if policy in ("lowest-quality", "highest-quality"):
        chosen[:] = 0 if policy == "lowest-quality" else -1
    return np.eye(system.qualities)[chosen]


def _rounded_down(rate: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(rate)) - 2)
    return math.floor(rate * (1 - 1e-5) / unit) * unit


class _Cost:
    """Server loads with all streams live and alike, which is the least they can be. Linear in q and in b."""

    def __init__(self, system: System) -> None:
        self._system = system
        on, mbit = system.placement, mean_chunk_mbit(system)[:, :, None]
        fixed_s = system.latency_s[on] + system.overhead_s_per_mbit[on] * mbit
        self._chunk_s = fixed_s / system.streams[on] + mbit / system.link_mbps[on]
        self._load = (system.rates_per_s * system.lengths / system.edges)[:, None, None] * self._chunk_s

    def loads(self, access: Floats, quality: Floats) -> Floats:
        parts = self._load * access * quality[:, :, None]
        return np.bincount(self._system.placement.ravel(), parts.ravel(), self._system.servers)

    def worst(self, access: Floats, quality: Floats) -> float:
        return float(self.loads(access, quality).max())

    def proportional_access(self) -> Floats:
        """q in proportion to service rate. What the cap at 1 cuts off goes to the other holders."""
        rate = 1 / self._chunk_s
        access = np.zeros_like(rate)
        for _ in range(self._system.k + 1):
            capped = access >= 1
            left = self._system.k - capped.sum(axis=2, keepdims=True)
            uncapped_rate = (rate * ~capped).sum(axis=2, keepdims=True).clip(1e-300)
            access = np.where(capped, 1.0, np.minimum(left * rate / uncapped_rate, 1))
        return access

    def balanced_access(self, quality: Floats) -> Floats:
        access = self.proportional_access()
        return access if self.worst(access, quality) < _ROOMY else self.least_loaded_access(quality)

    def least_loaded_access(self, quality: Floats) -> Floats:
        """The q with the least maximum load, by a linear programme over sets of like videos."""
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        system, access = self._system, self.proportional_access()
        used = quality * self._load[:, :, 0] > 0
        if not used.any():
            return access
        alike = np.column_stack([system.placement[used], self._chunk_s[used]])
        _, first, member = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        member, count = member.ravel(), len(first) * system.n
        weights = np.zeros((len(first), system.n))
        np.add.at(weights, member, (self._load * quality[:, :, None])[used] / self.worst(access, quality))
        # The variables are each set's q, and last the maximum load.
        rows = np.concatenate([system.placement[used][first].ravel(), np.arange(system.servers)])
        columns = np.minimum(np.arange(count + system.servers), count)
        loads = coo_array((np.concatenate([weights.ravel(), -np.ones(system.servers)]), (rows, columns)))
        sums = coo_array(
            (np.ones(count), (columns[:count] // system.n, columns[:count])), (len(first), count + 1)
        )
        cheapest = np.append(np.zeros(count), 1)
        found = linprog(
            cheapest, loads, np.zeros(system.servers), sums, np.full(len(first), system.k), (0, 1)
        )
        access[used] = found.x[:count].reshape(-1, system.n)[member].clip(0, 1)
        return step_within(access, np.zeros_like(access), system.k)

    def nearest_stable_access(self, wanted: Floats, stable: Floats, quality: Floats) -> Floats:
        return self._nearest_stable(wanted, stable, self._load * quality[:, :, None], self._system.k)

    def nearest_stable_quality(self, wanted: Floats, stable: Floats, access: Floats) -> Floats:
        return self._nearest_stable(wanted, stable, self._load * access, 1)

    def _nearest_stable(self, wanted: Floats, stable: Floats, unit_loads: Floats, total: int) -> Floats:
        """`wanted` (q or b) if it is stable, and else its Euclidean projection, found through load prices."""
        on, servers = self._system.placement, self._system.servers

        def loads(shares: Floats) -> Floats:
            return np.bincount(on.ravel(), (unit_loads * np.atleast_3d(shares)).ravel(), servers)

        if loads(wanted).max() < _FULL:
            return wanted
        from scipy.optimize import minimize

        limit = max(_PROJECTED_LOAD, (1 + loads(stable).max()) / 2)
        scale = 1 / np.square(unit_loads).sum()

        def at_prices(prices: Floats) -> Floats:
            push = scale * prices[on] * unit_loads
            return step_within(wanted, -(push if wanted.ndim == 3 else push.sum(axis=2)), total)

        def negated_dual(prices: Floats) -> tuple[float, Floats]:
            shares = at_prices(prices)
            excess = loads(shares) - limit
            return -np.square(shares - wanted).sum() / (2 * scale) - prices @ excess, -excess

        prices = minimize(negated_dual, np.zeros(servers), jac=True, bounds=[(0, None)] * servers).x
        nearest = at_prices(prices)
        over, under = loads(nearest) - limit, limit - loads(stable)
        retreat = (over.clip(0) / (over.clip(0) + under)).max()  # what the dual's tolerance left
        return nearest + retreat * (stable - nearest) if over.max() > (1 - limit) / 10 else nearest
