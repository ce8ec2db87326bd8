"""Spectral projected gradient descent on all free blocks at once, with t minimised out."""

from collections import deque
from typing import NamedTuple

import numpy as np

from optimizer.compiled import compiled
from optimizer.model.projection import step_within
from optimizer.model.system import Floats
from optimizer.solvers.objective import Evaluation, Objective
from optimizer.solvers.objective_value import Variables

SLACK = 1e-7  # how closely t is minimised, as a share of the bound
_MEMORY = 8  # a step need only beat the worst of this many values
_PATIENCE = 15
_LONGEST_STEP = 1e12


class _Block(NamedTuple):
    """One free part of the plan at one iterate, as rows that each keep their sum."""

    name: str
    values: Floats
    slopes: Floats
    weights: Floats  # [row], see Objective.weights
    reach: Floats  # [row], how far it moves for a unit of slope


def descend(objective: Objective, here: Evaluation, pinned: str, steps: int, tolerance: float) -> Evaluation:
    """The best point found. Stops once `_PATIENCE` steps gain under `tolerance` of the objective's size."""
    free = _free_names(objective, here.point, pinned)
    if not free or here.value == np.inf:
        return here
    blocks, best = _blocks(objective, here, free), here
    values, bests = [here.value], [here.value]
    step, short_steps = 0.1 / here.size, deque[float](maxlen=3)
    for count in range(steps):
        there, step = _line_search(objective, here, blocks, step, max(values[-_MEMORY:]))
        if there is None:
            break
        here, old_blocks, blocks = there, blocks, _blocks(objective, there, free)
        step = _next_step(old_blocks, blocks, step, short_steps)
        best = here if here.value < best.value else best
        values.append(here.value)
        bests.append(best.value)
        if count >= _PATIENCE and bests[-_PATIENCE] - best.value < tolerance * best.size:
            break
    return best


def _free_names(objective: Objective, point: Variables, pinned: str) -> list[str]:
    system = objective.system
    several_groups = point.w.shape[1] > 1
    can_move = {
        "q": system.k < system.n,
        "b": system.qualities > 1,
        "p": several_groups,
        "w": several_groups,
        "m": not several_groups and system.streams.max() > 1,
    }
    return [name for name in Variables._fields if can_move[name] and name not in pinned]


def _blocks(objective: Objective, here: Evaluation, free: list[str]) -> list[_Block]:
    model, point = objective.model, here.point
    slopes, weights = objective.slopes(here), objective.weights(point)
    short = model.share @ model.length / model.length  # long videos weigh more on the queues, and move less
    reach = {"q": short.repeat(point.b.shape[1]), "b": short, "m": len(point.m) * point.m.ravel() ** 2}
    blocks = []
    for name in free:
        values = getattr(point, name)
        rows, weight = values.reshape(-1, values.shape[-1]), getattr(weights, name).ravel()
        slope = getattr(slopes, name).reshape(rows.shape)
        blocks.append(_Block(name, rows, slope, weight, reach.get(name, weight)))
    return blocks


def _line_search(
    objective: Objective, here: Evaluation, blocks: list[_Block], step: float, ceiling: float
) -> tuple[Evaluation | None, float]:
    """Shorten the step, projecting each time so that shares reach exactly zero, until it gains enough."""
    system = objective.system
    for _ in range(30):
        moved, promised = {}, 0.0
        for name, values, slopes, weights, reach in blocks:
            move = (-step * reach)[:, None] * slopes
            if name == "m":
                stepped = np.minimum(np.maximum(values + move, 1), system.streams[:, None])
            elif name == "b":
                stepped = objective.step_quality(values, move, reach)
            else:
                stepped = step_within(values, move, system.k if name == "q" else 1)
            promised -= float(np.vdot(weights[:, None] * slopes, stepped - values))
            moved[name] = stepped.reshape(getattr(here.point, name).shape)
        if promised <= 1e-13 * here.size:
            break
        there = objective.at(here.point._replace(**moved), here.exponents, SLACK)
        if there.value <= ceiling - 1e-4 * promised:
            return there, step
        step *= min(max(promised / (2 * (there.value - here.value + promised)), 0.15), 0.5)
    return None, step


def _next_step(old: list[_Block], new: list[_Block], step: float, short_steps: deque[float]) -> float:
    """Barzilai and Borwein's two step lengths, switched between adaptively.

    The few directions that change a server's load are far steeper than the rest. Short steps settle
    those, after which a long one can go far along the others.
    """
    distance, bend, turn = np.sum(
        [
            _secant(b.values - a.values, b.slopes - a.slopes, a.weights, a.reach, a.name != "m")
            for a, b in zip(old, new, strict=True)
        ],
        axis=0,
    )
    if not bend > 0:
        return min(10 * step, _LONGEST_STEP)
    long_step = distance / bend
    short_steps.append(max(bend / turn, step / 1e3))
    return float(min(min(short_steps) if short_steps[-1] < 0.5 * long_step else long_step, _LONGEST_STEP))


@compiled
def _secant(
    move: Floats, change: Floats, weights: Floats, reach: Floats, sum_is_fixed: bool
) -> tuple[float, float, float]:
    """move · move, move · change and change · change, over the entries that moved."""
    distance = bend = turn = 0.0
    for row in range(move.shape[0]):
        total, moving = 0.0, 0
        for entry in range(move.shape[1]):
            if abs(move[row, entry]) > 1e-12:
                total, moving = total + change[row, entry], moving + 1
        for entry in range(move.shape[1] if weights[row] > 0 else 0):
            if abs(move[row, entry]) > 1e-12:
                along = change[row, entry] - (total / moving if sum_is_fixed else 0.0)
                distance += weights[row] * move[row, entry] ** 2 / reach[row]
                bend += weights[row] * move[row, entry] * along
                turn += weights[row] * along**2 * reach[row]
    return distance, bend, turn
