"""Server loads as a linear function of q or b, the stable shares that follow, and what links can carry."""

from dataclasses import replace

import numpy as np

from optimizer.model.load import mean_chunk_mbit
from optimizer.model.misses import missed_choice
from optimizer.model.plan import Plan
from optimizer.model.system import Floats, Media, System

FULL = 1 - 1e-6
ROOMY = 0.9  # below this load a start needs no balancing
_PROJECTED_LOAD = 0.95  # the stable set is open, so a projection onto it needs a margin
_PRICE_STEPS = 400


class Capacity:
    """Server loads with all streams live and alike, which is the least they can be. Linear in q and in b."""

    def __init__(self, system: System) -> None:
        self._system = system
        on, mbit = system.placement, mean_chunk_mbit(system)[:, :, None]
        streams = system.streams[on]
        requests = 1 / system.lengths[:, None, None]  # a view is one request, which its chunks share
        self._chunk_s = system.timing(on, 1 / streams).held_s(requests, 1, mbit) / streams
        self._load = (system.rates_per_s * system.lengths / system.edges)[:, None, None] * self._chunk_s

    def loads(self, access: Floats, quality: Floats) -> Floats:
        """Each server's load under this q and b."""
        return self._by_server(self._load * access * quality[:, :, None])

    def _by_server(self, parts: Floats) -> Floats:
        return np.bincount(self._system.placement.ravel(), parts.ravel(), self._system.servers).astype(float)

    def worst(self, access: Floats, quality: Floats) -> float:
        """The busiest server's load under this q and b."""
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
        """A q that is stable if any is. The linear programme is slow to load, so it is the last resort."""
        access = self.proportional_access()
        worst = self.worst(access, quality)
        if worst < ROOMY:
            return access
        # No q has a maximum load below the least weighted mean load, whatever the weights.
        weights = self._system.link_mbps / self._system.link_mbps.sum()
        priced = np.sort(weights[self._system.placement] * self._load, axis=2)
        floor = (priced[:, :, : self._system.k].sum(axis=2) * quality).sum()
        settled = floor >= FULL or worst < min(FULL, floor + (1 - floor) / 4)
        return access if settled else self.least_loaded_access(quality)

    def least_loaded_access(self, quality: Floats) -> Floats:
        """The q with the least maximum load, by a linear programme over sets of like videos."""
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        from optimizer.model.projection import step_within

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
        """The stable q that is nearest to `wanted`. `stable` is any q that is known to be stable."""
        return self._nearest_stable(wanted, stable, self._load * quality[:, :, None], self._system.k)

    def nearest_stable_quality(self, wanted: Floats, stable: Floats, access: Floats) -> Floats:
        """The stable b that is nearest to `wanted`. `stable` is any b that is known to be stable."""
        return self._nearest_stable(wanted, stable, self._load * access, 1)

    def _nearest_stable(self, wanted: Floats, stable: Floats, unit_loads: Floats, total: int) -> Floats:
        """`wanted` (q or b) if it is stable, and else its Euclidean projection, found through load prices."""
        from optimizer.model.projection import step_within  # it brings numba, which is slow to import

        on, servers = self._system.placement, self._system.servers

        def loads(shares: Floats) -> Floats:
            return self._by_server(unit_loads * np.atleast_3d(shares))

        if loads(wanted).max() < FULL:
            return wanted
        limit = max(_PROJECTED_LOAD, (1 + loads(stable).max()) / 2)
        scaled = unit_loads / np.square(unit_loads).sum()  # so that a price step of 1 cannot overshoot
        prices = ahead = np.zeros(servers)
        for step in range(_PRICE_STEPS):  # Nesterov's ascent on the dual
            push = ahead[on] * scaled
            nearest = step_within(wanted, -(push if wanted.ndim == 3 else push.sum(axis=2)), total)
            over = loads(nearest) - limit
            last, prices = prices, (ahead + over).clip(0)
            if np.abs(prices - ahead).max() < (1 - limit) / 100:
                return nearest
            ahead = prices + step / (step + 3) * (prices - last)
        retreat = (over.clip(0) / (over.clip(0) + limit - loads(stable))).max()
        return nearest + retreat * (stable - nearest)


_MOST_ROUNDS = 20
_TOLERANCE = 1e-4


def capacity_mbps(system: System) -> float | None:
    """The highest bitrate that every view could have at once, whatever the ladder.

    None with no requests, and behind a cache, whose hits depend on the bitrate.
    """
    if system.proxy or not system.rates_per_s.any():
        return None
    only = np.ones((system.videos, 1))
    empty, unit = Capacity(_at_bitrate(system, 0.0)), Capacity(_at_bitrate(system, 1.0))
    bitrate_mbps = float(system.bitrates_mbps[-1])
    # Load is linear in bitrate for a given access. Only latency makes the best access depend on the bitrate.
    for _ in range(_MOST_ROUNDS if system.latency_s.any() else 1):
        access = Capacity(_at_bitrate(system, max(bitrate_mbps, 1e-6))).least_loaded_access(only)
        fixed = empty.loads(access, only)
        per_mbps = unit.loads(access, only) - fixed
        room_mbps = (1 - fixed[per_mbps > 0]) / per_mbps[per_mbps > 0]
        before_mbps, bitrate_mbps = bitrate_mbps, max(float(room_mbps.min()), 0.0)
        if abs(bitrate_mbps - before_mbps) <= _TOLERANCE * before_mbps:
            break
    return bitrate_mbps


def balance(system: System, plan: Plan) -> tuple[Floats, float]:
    """The access that evens out the servers under the plan's throttles and qualities, and the load it leaves.

    No routing can do better than that load.
    """
    as_throttled = replace(
        system,
        placement=plan.placement,
        round_trip_s=np.zeros(system.servers),  # a routing that pipelines its requests hides them
        link_mbps=system.link_mbps * plan.stream_weights.sum(axis=1).clip(1e-6),
        streams=np.count_nonzero(plan.stream_weights, axis=1).clip(1),
    )
    capacity = Capacity(as_throttled)
    quality = missed_choice(system, plan)
    access = capacity.least_loaded_access(quality)
    return access, capacity.worst(access, quality)


def _at_bitrate(system: System, bitrate_mbps: float) -> System:
    """The system with one quality: its highest, scaled to this bitrate."""
    scale = bitrate_mbps / system.bitrates_mbps[-1]
    return replace(
        system,
        bitrates_mbps=np.array([bitrate_mbps]),
        placement=system.placement[:, -1:],
        round_trip_s=np.zeros(system.servers),  # as in `balance`
        media=tuple(real and Media(real.durations_s, real.chunk_mbit[-1:] * scale) for real in system.media),
    )
