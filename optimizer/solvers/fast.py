"""The default solver: local descents from several starts, since the objective has many local optima.

A server's live streams are at first kept alike. Their number is a real variable, so that it has a gradient,
and is rounded later. A catalog of over 12 videos shares 12 values of t, and each video picks its best.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from optimizer.analytic.bounds import objective_value, stall_bound
from optimizer.model.policies import BASELINES
from optimizer.model.projection import step_within
from optimizer.model.system import Floats
from optimizer.solvers import local
from optimizer.solvers.descent import SLACK, descend
from optimizer.solvers.objective import Evaluation, Objective, plan_of
from optimizer.solvers.objective_value import Variables
from optimizer.solvers.starts import ONE_QUALITY, PINNED, can_be_stable, stable_start

# Random restarts pay most, and cost least, when there are few shares to set.
_HOP_BUDGET = 1500  # hops × entries of q
_MOST_HOPS = 12
_SMALL = 300  # entries of q
_WORTH_CLIMBING = 1e-3
_POLISH_STEPS = 1000
_POLISH_TOLERANCE = 1e-8


def solve(objective: Objective, policy: str, report: Callable[[str], None] = lambda stage: None) -> Variables:
    """The best point found for a policy."""
    if policy == "optimized":
        return solve_all(objective, report)[policy]
    return _solve_pinned(objective, policy).point


def solve_all(
    objective: Objective, report: Callable[[str], None] = lambda stage: None
) -> dict[str, Variables]:
    """Every baseline that can be stable, and `optimized`, which starts from them and so is never worse."""
    small = objective.system.placement.size <= _SMALL
    policies = ["optimized", *BASELINES]
    if objective.bitrate_mbps is not None:
        policies = [policy for policy in policies if policy not in ONE_QUALITY]
    ends: dict[str, Evaluation] = {}
    # Threads pay only where the compiled loops, which free the interpreter, are most of the work.
    pool = ThreadPoolExecutor(1 if small else os.cpu_count())
    try:
        solved = pool.map(partial(_solve_if_stable, objective), policies)
        for policy, end in zip(policies, solved, strict=True):
            report(f"started from {policy}")
            if end is not None:
                ends[policy] = end
    finally:
        pool.shutdown(cancel_futures=True)
    report("refining")
    promising = ends.values() if small else [local.best(ends.values())]
    here = local.best(local.converge(objective, end, "m", rounds=1) for end in promising)
    here = _hop(objective, _climb(objective, here) if objective.bitrate_mbps is None else here)
    here = local.converge(objective, _split_by_quality(objective, here, ""), "m")
    if small:
        here = descend(objective, here, "m", _POLISH_STEPS, _POLISH_TOLERANCE)
    points = {policy: end.point for policy, end in ends.items()}
    points["optimized"] = min([here.point, *points.values()], key=lambda point: _exact(objective, point))
    return points


def _exact(objective: Objective, point: Variables) -> float:
    plan = plan_of(objective.system, point, "")
    return objective_value(objective.system, plan, stall_bound(objective.system, plan, objective.paper))


def _solve_if_stable(objective: Objective, policy: str) -> Evaluation | None:
    """An overload is an error only for `optimized`."""
    wanted = policy == "optimized" or can_be_stable(objective.system, policy, objective.bitrate_mbps)
    return _solve_pinned(objective, policy) if wanted else None


def _solve_pinned(objective: Objective, policy: str) -> Evaluation:
    pinned = PINNED[policy]
    here = local.solve(objective, stable_start(objective.system, policy, objective.bitrate_mbps), pinned)
    if "q" not in pinned and np.ptp(objective.system.lengths) > 0:
        apart = _nudged(objective, here, _short_videos_to_fast_servers(objective), 0 * here.point.b)
        here = local.best([here, local.converge(objective, apart, pinned + "m")])
    return here if policy == "optimized" else _split_by_quality(objective, here, pinned)


def _short_videos_to_fast_servers(objective: Objective) -> Floats:
    """A move in q that keeps short views from waiting behind long ones."""
    system = objective.system
    shortness = -np.log(system.lengths)
    speed = np.argsort(np.argsort(system.link_mbps, kind="stable")) / system.servers - 0.5
    return 4 * ((shortness - shortness.mean()) / shortness.std())[:, None, None] * speed[system.placement]


def _climb(objective: Objective, here: Evaluation) -> Evaluation:
    """Move all views up one quality, while that pays. Descent can't: the first few to move cost the most."""
    qualities = objective.system.qualities
    up = np.eye(qualities)[np.minimum(np.arange(qualities) + 1, qualities - 1)]
    for _ in range(qualities - 1):
        raised = _nudged(objective, here, 0 * here.point.q, here.point.b @ up - here.point.b)
        landed = local.converge(objective, local.converge(objective, raised, "bm", rounds=1), "m", rounds=2)
        if not landed.value < here.value - _WORTH_CLIMBING * here.size:
            return local.best([here, landed])
        here = landed
    return here


def _hop(objective: Objective, here: Evaluation) -> Evaluation:
    """Jump at random and descend again. Unlike a gradient, this tells apart videos that are alike."""
    random = np.random.default_rng(0)
    for hop in range(min(_HOP_BUDGET // here.point.q.size + 1, _MOST_HOPS)):
        q_move = random.normal(size=here.point.q.shape)
        b_move = random.normal(size=here.point.b.shape) * (hop % 2)
        landed = local.converge(objective, _nudged(objective, here, q_move, b_move), "m", rounds=2)
        here = local.best([here, landed])
    return here


def _nudged(objective: Objective, here: Evaluation, q_move: Floats, b_move: Floats) -> Evaluation:
    """As much of the move as leaves the plan stable."""
    for part in 0.5 ** np.arange(6):
        q = step_within(here.point.q, part * q_move, objective.system.k)
        b = here.point.b
        if b_move.any():
            b = objective.step_quality(b, part * b_move, np.ones(len(b)))
        there = local.evaluate(objective, here.point._replace(q=q, b=b))
        if there.value < np.inf:
            return there
    return here


def _split_by_quality(objective: Objective, here: Evaluation, pinned: str) -> Evaluation:
    """Try giving the low and the high qualities streams of their own, with p and w free."""
    if here.point.w.shape[1] > 1:
        return here
    starts = [objective.at(point, here.exponents, SLACK) for point in _splits(objective, here, pinned)]
    if not starts:
        return here
    return local.best([here, local.converge(objective, local.best(starts), pinned + "m", rounds=2)])


def _splits(objective: Objective, here: Evaluation, pinned: str) -> Iterator[Variables]:
    system, model, point = objective.system, objective.model, here.point
    work = here.traffic * model.kind_length * model.size_mbit[model.kind_size]
    kind_quality = model.size_quality[model.kind_size]
    for first_high in np.unique(kind_quality[work.any(axis=0)])[1:]:
        high = work[:, kind_quality >= first_high].sum(axis=1) / work.sum(axis=1).clip(1e-300)
        split = (system.streams > 1) & (high > 0) & (high < 1)
        streams = np.where(split, point.m[:, 0].clip(2), point.m[:, 0])
        high_streams = np.where(split, (streams * high).round().clip(1, streams - 1), 0)
        weight = high_streams / streams if "w" in pinned else high * split
        is_high = np.outer(split, np.arange(system.qualities) >= first_high).astype(float)
        yield point._replace(
            p=np.stack([1 - is_high, is_high], axis=2),
            w=np.column_stack([1 - weight, weight]),
            m=np.column_stack([streams - high_streams, high_streams.clip(1)]),
        )
