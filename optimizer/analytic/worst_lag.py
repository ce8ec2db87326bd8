"""A video's worst lag on one stream: the most that any chunk is behind its place in the video, with no wait.

From the last segment backwards it obeys Lindley's recursion, Z = Y + max(0, Z' - duration), where Y is a
chunk's time and Z' the worst lag of the segments after it.
"""

import numpy as np

from optimizer.compiled import compiled
from optimizer.model.system import Floats, Ints

ATOMS = 48
_STEPS_PER_SPREAD = 6
_NEGLIGIBLE = 1e-9


@compiled
def worst_lags(
    shift_s: Floats, spread_s: Floats, durations_s: Floats, lengths: Ints
) -> tuple[Floats, Floats]:
    """The lag of the last L segments, for each L in the ascending `lengths`, as values and their chances."""
    values_s, chances = np.zeros((len(lengths), ATOMS)), np.zeros((len(lengths), ATOMS))
    step_s = max(spread_s.mean() / _STEPS_PER_SPREAD, 1e-12)
    origin_s, mass = 0.0, np.ones(1)  # Z is origin_s + i * step_s with the chance mass[i]
    row = 0
    for length in range(1, lengths[-1] + 1):
        segment = len(shift_s) - length
        origin_s, mass = _not_below_zero(origin_s - durations_s[segment], mass, step_s)
        origin_s += shift_s[segment]
        if spread_s[segment] > 0:
            mass = _plus_exponential(mass, spread_s[segment] / step_s)
            while mass[0] < _NEGLIGIBLE:
                mass[1] += mass[0]
                origin_s, mass = origin_s + step_s, mass[1:]
        while row < len(lengths) and lengths[row] == length:
            _gather(origin_s, mass, step_s, values_s[row], chances[row])
            row += 1
    return values_s, chances


@compiled
def _not_below_zero(origin_s: float, mass: Floats, step_s: float) -> tuple[float, Floats]:
    """max(0, Z). The mass that lands on 0 is shared between the grid points on either side."""
    if origin_s >= 0:
        return origin_s, mass
    zero_at = -origin_s / step_s
    if zero_at >= len(mass) - 1:
        return 0.0, np.ones(1)
    below = int(zero_at)
    at_zero = mass[: below + 1].sum()
    mass[below] = at_zero * (1 - (zero_at - below))
    mass[below + 1] += at_zero * (zero_at - below)
    return origin_s + below * step_s, mass[below:]


@compiled
def _plus_exponential(mass: Floats, mean_steps: float) -> Floats:
    """Convolve with an exponential that was moved to the grid in a way that keeps its mean."""
    decay = np.exp(-1 / mean_steps)
    moves = mean_steps * (1 - decay)
    result = np.empty(len(mass) + int(-np.log(_NEGLIGIBLE) * mean_steps) + 2)
    moving, size = 0.0, 0
    while size < len(mass) or moving > _NEGLIGIBLE:
        here = mass[size] if size < len(mass) else 0.0
        result[size] = here * (1 - moves) + moving * (1 - decay)
        moving = moving * decay + here * moves
        size += 1
    while size > 1 and moving + result[size - 1] < _NEGLIGIBLE:
        size -= 1
        moving += result[size]
    result[size - 1] += moving
    return result[:size]


@compiled
def _gather(origin_s: float, mass: Floats, step_s: float, values_s: Floats, chances: Floats) -> None:
    """Merge the grid into a few bins, each at its own mean. The cube root spaces them for least error."""
    room = np.cumsum(np.abs(mass) ** (1 / 3))
    for point in range(len(mass)):
        atom = min(int(ATOMS * room[point] / room[-1]), ATOMS - 1)
        chances[atom] += mass[point]
        values_s[atom] += mass[point] * (origin_s + point * step_s)
    for atom in range(ATOMS):
        values_s[atom] = values_s[atom] / chances[atom] if chances[atom] > 0 else origin_s
