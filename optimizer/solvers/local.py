"""One local optimum: joint descent, with a search over the number of live streams."""

from collections.abc import Iterable, Iterator

import numpy as np

from optimizer.solvers.descent import SLACK, descend
from optimizer.solvers.objective import Evaluation, Exponents, Objective
from optimizer.solvers.objective_value import Variables

_MOST_EXPONENTS = 12  # a larger catalog shares this many values of t
_ROUNDS = 4
_STEPS = 60
_TOLERANCE = 1e-5


def solve(objective: Objective, start: Variables, pinned: str) -> Evaluation:
    """Descend from a stable start that has one group of streams on each server."""
    here = evaluate(objective, start)
    if "m" in pinned:
        return converge(objective, here, pinned)
    here = best(_stream_counts(objective, here))
    # The number of live streams is first a real number, so that it has a gradient.
    return _whole_streams(objective, converge(objective, here, pinned), pinned)


def best(evaluations: Iterable[Evaluation]) -> Evaluation:
    """The evaluation with the lowest objective."""
    return min(evaluations, key=lambda evaluation: evaluation.value)


def evaluate(objective: Objective, point: Variables) -> Evaluation:
    """The objective at a point, with the bound's exponents found afresh."""
    videos = objective.system.videos
    labels = np.arange(videos) if videos <= _MOST_EXPONENTS else np.zeros(videos, dtype=np.int64)
    return _regrouped(objective, objective.at(point, Exponents.shared(labels, np.full(videos, 0.01)), SLACK))


def converge(objective: Objective, here: Evaluation, pinned: str, rounds: int = _ROUNDS) -> Evaluation:
    """Descend, regrouping the exponents after each round, until the objective stops falling."""
    for _ in range(rounds):
        before = here.value
        here = _regrouped(objective, descend(objective, here, pinned, _STEPS, _TOLERANCE))
        if not before - here.value > 10 * _TOLERANCE * here.size:
            break
    return here


def _regrouped(objective: Objective, here: Evaluation) -> Evaluation:
    """Let each video of a large catalog pick its best among the present values of t and some near them."""
    if objective.system.videos <= _MOST_EXPONENTS or here.value == np.inf:
        return here
    present = here.exponents.t
    offered = np.concatenate(
        [present, np.geomspace(0.9 * present.min(), 1.5 * present.max(), _MOST_EXPONENTS)]
    )
    bounds = objective.model.share * np.array([objective.video_bounds(here, t) for t in offered])
    while len(offered) > _MOST_EXPONENTS:
        best, second = np.partition(bounds, 1, axis=0)[:2]
        least_missed = np.bincount(bounds.argmin(axis=0), second - best, len(offered)).argmin()
        offered, bounds = np.delete(offered, least_missed), np.delete(bounds, least_missed, axis=0)
    regrouped = objective.at(here.point, Exponents.shared(bounds.argmin(axis=0), offered), SLACK)
    return regrouped if regrouped.value < here.value else here


def _stream_counts(objective: Objective, here: Evaluation) -> Iterator[Evaluation]:
    yield here
    count = 1.0
    while count < here.point.m.max():
        yield objective.at(here.point._replace(m=np.minimum(here.point.m, count)), here.exponents, SLACK)
        count *= 2


def _whole_streams(objective: Objective, here: Evaluation, pinned: str) -> Evaluation:
    counts = here.point.m
    if (counts == counts.round()).all():
        return here
    # Rounding up lowers every load, so it is always stable.
    roundings = {rounded.tobytes(): rounded for rounded in (np.ceil(counts), counts.round())}
    starts = (objective.at(here.point._replace(m=m), here.exponents, SLACK) for m in roundings.values())
    return best(converge(objective, start, pinned + "m") for start in starts)
