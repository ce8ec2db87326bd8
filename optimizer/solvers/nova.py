"""The paper's algorithm: proximal gradient steps on q, p, t, b and w in turn, each until it stops gaining."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optimizer.inputs.files import write_text
from optimizer.model.projection import step_within
from optimizer.solvers.objective import Evaluation, Exponents, Objective
from optimizer.solvers.objective_value import Variables

_ORDER = "qptbw"
_FIRST_T = 0.01
# The paper leaves these open. Its regularisers are found by backtracking, with a step size γ of 1,
# in place of projecting onto the constraints on load and t.
_EPSILON = 1e-5  # as a share of the objective's size
_STEPS_PER_TURN = 10
_MOST_STEPS = 2000
_BACKTRACKS = 40


class Step(NamedTuple):
    """One line of the convergence trace."""

    iteration: int
    block: str
    objective: float
    bound_s: float


def solve(
    objective: Objective, start: Variables, pinned: str, on_step: Callable[[Step], None] = lambda step: None
) -> Evaluation:
    """Descend from a stable start. Every iterate is feasible, and the objective never rises."""
    here = _with_valid_t(objective, start)
    regularisers = {block: 1.0 for block in _ORDER if block not in pinned}
    on_step(Step(0, "start", here.value, here.bound_s))
    iteration = 0
    while iteration < _MOST_STEPS:
        before_round = here
        for block in regularisers:
            for _ in range(_STEPS_PER_TURN):
                before = here
                here, regularisers[block] = _proximal_step(objective, here, block, regularisers[block])
                iteration += 1
                on_step(Step(iteration, block, here.value, here.bound_s))
                if _settled(before, here):
                    break
        if _settled(before_round, here):
            break
    return here


def _with_valid_t(objective: Objective, start: Variables) -> Evaluation:
    videos = objective.system.videos
    for t in _FIRST_T * 0.5 ** np.arange(60):
        here = objective.at(start, Exponents.shared(np.arange(videos), np.full(videos, t)))
        if here.value < np.inf:
            break
    return here


def _settled(before: Evaluation, after: Evaluation) -> bool:
    return not before.value - after.value > _EPSILON * after.size


def _proximal_step(
    objective: Objective, here: Evaluation, block: str, regulariser: float
) -> tuple[Evaluation, float]:
    """Minimise gradient · step + regulariser / 2 · |step|², raising the regulariser until the step gains."""
    if block == "t":
        gradient = here.t_slopes
    else:
        gradient = getattr(objective.weights(here.point), block) * getattr(objective.slopes(here), block)
    trying = regulariser / 2
    for _ in range(_BACKTRACKS):
        there = _moved(objective, here, block, -gradient / trying)
        if there.value < here.value:
            return there, trying
        if there.value == here.value:
            break
        trying *= 4
    return here, regulariser


def _moved(objective: Objective, here: Evaluation, block: str, move: np.ndarray) -> Evaluation:
    if block == "t":
        t = here.exponents.t
        return objective.at(here.point, here.exponents._replace(t=np.maximum(t + move, t / 10)))
    shares = step_within(getattr(here.point, block), move, objective.system.k if block == "q" else 1)
    return objective.at(here.point._replace(**{block: shares}), here.exponents)


def save_trace(steps: Iterable[Step], path: Path) -> None:
    """Write the algorithm's steps as CSV."""
    write_text(path, "".join(",".join(map(str, row)) + "\n" for row in (Step._fields, *steps)))
