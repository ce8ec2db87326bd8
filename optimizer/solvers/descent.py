"""Spectral projected gradient descent on all free blocks at once, with t minimised out."""

import numpy as np

from optimizer.objective import Evaluation, Objective
from optimizer.objective_kernel import Point
from optimizer.solvers.projection import step_within
from optimizer.system import Floats

SLACK = 1e-7  # how closely t is minimised, as a share of the bound
_MEMORY = 8  # a step need only beat the worst of this many values
_PATIENCE = 12
_LONGEST_STEP = 1e12


def descend(
    objective: Objective, here: Evaluation, pinned: str, steps: int, tolerance: float, goal: float = -np.inf
) -> Evaluation:
    """The best point found. It stops when `_PATIENCE` steps gain less than `tolerance` of the objective's size."""
    free = _free_blocks(objective, here.point, pinned)
    if not free or here.value == np.inf:
        return here
    slopes, best = objective.slopes(here), here
    values, bests = [here.value], [here.value]
    step = 0.1 / max(here.bound_s, abs(here.value), 1e-9)
    for count in range(steps):
        weights, reach = objective.weights(here.point), _reach(objective, here.point)
        there, step = _line_search(
            objective, here, slopes, weights, reach, free, step, max(values[-_MEMORY:])
        )
        if there is None:
            break
        new_slopes = objective.slopes(there)
        step = _next_step(here.point, there.point, slopes, new_slopes, weights, reach, free, step, count)
        here, slopes = there, new_slopes
        best = here if here.value < best.value else best
        values.append(here.value)
        bests.append(best.value)
        size = max(best.bound_s, abs(best.value), 1e-6)
        if best.value <= goal or (count >= _PATIENCE and bests[-_PATIENCE] - best.value < tolerance * size):
            break
    return best


def _free_blocks(objective: Objective, point: Point, pinned: str) -> list[int]:
    system = objective.system
    several_groups = point.w.shape[1] > 1
    can_move = {
        "q": system.k < system.n,
        "b": system.qualities > 1,
        "p": several_groups,
        "w": several_groups,
        "m": not several_groups and system.streams.max() > 1,
    }
    return [index for index, name in enumerate(Point._fields) if can_move[name] and name not in pinned]


def _reach(objective: Objective, point: Point) -> Point:
    """How far each row moves for a unit of slope. Long videos weigh more on the queues, and move less."""
    model = objective.model
    short = (model.share @ model.length / model.length)[:, None]
    one = np.ones(())
    return Point(short[:, :, None], short, one, one, objective.system.servers * point.m**2)


def _line_search(
    objective: Objective,
    here: Evaluation,
    slopes: Point,
    weights: Point,
    reach: Point,
    free: list[int],
    step: float,
    ceiling: float,
) -> tuple[Evaluation | None, float]:
    """Shorten the step, projecting each time so that shares reach exactly zero, until it gains enough."""
    for _ in range(30):
        blocks, promised = list(here.point), 0.0
        for block in free:
            blocks[block] = _stepped(objective, block, blocks[block], -step * reach[block] * slopes[block])
            promised -= float(np.vdot(weights[block] * slopes[block], blocks[block] - here.point[block]))
        if promised <= 1e-13 * max(here.bound_s, abs(here.value)):
            break
        there = objective.at(Point(*blocks), here.exponents, SLACK)
        if there.value <= ceiling - 1e-4 * promised:
            return there, step
        step *= min(max(promised / (2 * (there.value - here.value + promised)), 0.15), 0.5)
    return None, step


def _stepped(objective: Objective, block: int, shares: Floats, move: Floats) -> Floats:
    name = Point._fields[block]
    if name == "m":
        return np.clip(shares + move, 1, objective.system.streams[:, None])
    return step_within(shares, move, objective.system.k if name == "q" else 1)


def _next_step(
    old: Point,
    new: Point,
    old_slopes: Point,
    new_slopes: Point,
    weights: Point,
    reach: Point,
    free: list[int],
    step: float,
    count: int,
) -> float:
    """The Barzilai–Borwein step: the inverse of the curvature along the last move."""
    distance = bend = 0.0
    for block in free:
        move = new[block] - old[block]
        weighted = weights[block] * move
        distance += float(np.vdot(weighted, move / reach[block]))
        bend += float(np.vdot(weighted, new_slopes[block] - old_slopes[block]))
    return min(max(distance / bend, step / 100) if bend > 0 else 4 * step, _LONGEST_STEP)
