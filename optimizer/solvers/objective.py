"""The objective that both solvers minimise, with its gradient, at a cost linear in the catalog.

A video with real sizes counts with its mean chunk size and segment length. Reported figures are exact.
"""

from typing import NamedTuple

import numpy as np

from optimizer.analytic.bounds import quality_reward
from optimizer.model.load import mean_chunk_mbit
from optimizer.model.plan import Plan, view_shares
from optimizer.model.projection import step_within
from optimizer.model.quality_mixes import step_at_bitrate
from optimizer.model.system import Floats, Ints, System
from optimizer.solvers.objective_gradient import bound_slopes
from optimizer.solvers.objective_value import Model, Queues, Variables, bound, queues_of, total_bound

# X(t) is summed over at most this many lengths. Others are split between their two neighbours, which
# keeps every load exact and can only raise the bound.
_MOST_LENGTHS = 32
_LEAST_STALL_WEIGHT = 1e-9  # with none, at theta = 1, nothing would hold the loads below 1


class Exponents(NamedTuple):
    """The auxiliary variables: videos[starts[n]:starts[n + 1]] all use t[n]."""

    videos: Ints
    starts: Ints
    t: Floats

    @classmethod
    def shared(cls, labels: Ints, t: Floats) -> "Exponents":
        """Video i uses t[labels[i]]."""
        used, counts = np.unique(labels, return_counts=True)
        return cls(np.argsort(labels, kind="stable"), np.concatenate([[0], counts.cumsum()]), t[used])


class Evaluation(NamedTuple):
    """The objective at one point, with the intermediate results that its gradient needs."""

    point: Variables
    exponents: Exponents
    value: float  # infinite where a stream is overloaded or a t is not valid
    bound_s: float
    t_slopes: Floats
    queues: Queues
    traffic: Floats

    @property
    def size(self) -> float:
        """What a change in the value is small against. The value alone can be zero by chance."""
        return max(self.bound_s, abs(self.value), 1e-6)


class Objective:
    """(1 − θ) · bound − θ · reward. Videos with real sizes count with their mean chunk and segment.

    With `bitrate_mbps`, only points of that mean bitrate are visited.
    """

    def __init__(
        self,
        system: System,
        paper: bool = False,
        reward: Floats | None = None,
        bitrate_mbps: float | None = None,
    ) -> None:
        self.system, self.paper, self.bitrate_mbps = system, paper, bitrate_mbps
        self.model = _model(system, paper)
        self._stall_weight = max(1 - system.theta, _LEAST_STALL_WEIGHT)
        self._reward = system.theta * (quality_reward(system) if reward is None else reward)
        self._weighted_reward = self.model.share[:, None] * self._reward

    def at(self, point: Variables, exponents: Exponents, slack: float = np.inf) -> Evaluation:
        """With a finite `slack`, each t first moves to bring the bound within that share of its least."""
        queues, traffic = queues_of(self.model, point)
        bound_s, t, t_slopes = total_bound(self.model, point, queues, *exponents, slack)
        value = self._stall_weight * bound_s - float(np.vdot(self._weighted_reward, point.b))
        exponents = Exponents(exponents.videos, exponents.starts, t)
        return Evaluation(point, exponents, value, bound_s, self._stall_weight * t_slopes, queues, traffic)

    def slopes(self, here: Evaluation) -> Variables:
        """The gradient, each block divided by its entry of `weights`."""
        slopes = bound_slopes(self.model, here.point, here.queues, here.traffic, *here.exponents)
        for block in slopes:
            block *= self._stall_weight
        slopes.b[:] -= self._reward
        return slopes

    def weights(self, point: Variables) -> Variables:
        """The share of all views that a row of q or b applies to, and 1 for the other blocks."""
        share, ones = self.model.share[:, None], np.ones((*point.p.shape[:2], 1))
        return Variables((share * point.b)[:, :, None], share, ones, ones[:, 0], ones[:, 0])

    def step_quality(self, b: Floats, move: Floats, reach: Floats) -> Floats:
        """The nearest b to `b + move` that is allowed."""
        if self.bitrate_mbps is None:
            return step_within(b, move, 1)
        return step_at_bitrate(self.system, b, move, reach, self.bitrate_mbps)

    def video_bounds(self, here: Evaluation, t: float) -> Floats:
        """Each video's bound if it used this t."""
        each = np.zeros(self.system.videos)
        bound(self.model, here.point, here.queues, here.exponents.videos, t, np.inf, each)
        return each


def plan_of(system: System, point: Variables, policy: str) -> Plan:
    """The plan in which each group, whose m must be whole, is written out as streams."""
    weights = np.zeros((system.servers, system.streams.max()))
    choice = np.zeros((system.servers, system.qualities, weights.shape[1]))
    for server, counts in enumerate(np.where(point.w > 0, point.m.round(), 0).astype(int)):
        groups = np.repeat(np.arange(len(counts)), counts)
        weights[server, : len(groups)] = point.w[server, groups] / counts[groups]
        shares = point.p[server][:, groups] / counts[groups]
        shares[shares.sum(axis=1) == 0] = 1  # a quality that nobody asks of this server
        choice[server, :, : len(groups)] = shares / shares.sum(axis=1, keepdims=True)
    return Plan(policy, system.placement, point.q, choice, weights, point.b)


def _model(system: System, paper: bool) -> Model:
    qualities = np.arange(system.qualities)
    real = [video for video, media in enumerate(system.media) if media is not None]
    nodes, node, longer = _length_nodes(system.lengths)
    longer[real] = 0
    kind = qualities * len(nodes) + node[:, None]

    # One more row of sizes for each distinct real video: its length, mean segment and mean chunks.
    durations = [system.media_of(video).durations_s.mean() for video in real]
    described = np.column_stack([system.lengths[real], durations, mean_chunk_mbit(system)[real]])
    rows, row = np.unique(described, axis=0, return_inverse=True)
    kind[real] = (len(nodes) + row.reshape(-1, 1)) * system.qualities + qualities
    real_sizes = system.qualities + np.arange(len(rows) * system.qualities)
    # The kernels take a link as its rate, and the coefficients of the times that no throttle changes.
    servers = np.arange(system.servers)
    per_view, per_chunk, per_mbit = (system.timing(servers, np.inf).held_s(*unit) for unit in np.eye(3))
    links = system.link_mbps, per_chunk, per_mbit, system.random_share, per_view
    return Model(
        share=view_shares(system),
        length=system.lengths.astype(float),
        placement=np.array(system.placement, dtype=np.int64, order="C"),
        kind=kind,
        longer=longer,
        kind_size=np.concatenate([qualities.repeat(len(nodes)), real_sizes]),
        kind_length=np.concatenate([np.tile(nodes, system.qualities), rows[:, 0].repeat(system.qualities)]),
        size_mbit=np.concatenate([system.chunk_mbit, rows[:, 2:].ravel()]),
        size_segment_s=np.concatenate([[system.segment_s], rows[:, 1]]).repeat(system.qualities),
        size_quality=np.tile(qualities, 1 + len(rows)),
        links=np.column_stack(links).astype(float),
        views_per_s=float(system.rates_per_s.sum() / system.edges),
        startup_s=float(system.startup_s),
        floor=float(system.k if paper else 1),
        sojourn=paper,
    )


def _length_nodes(lengths: Ints) -> tuple[Floats, Ints, Floats]:
    """The lengths that X(t) is summed over; each video's node, and its weight on the next one."""
    nodes = np.unique(lengths).astype(float)
    if len(nodes) > _MOST_LENGTHS:
        nodes = np.linspace(nodes[0] ** 0.5, nodes[-1] ** 0.5, _MOST_LENGTHS) ** 2
    position = np.interp(lengths, nodes, np.arange(len(nodes)))
    node = position.astype(np.int64)
    return nodes, node, position - node
