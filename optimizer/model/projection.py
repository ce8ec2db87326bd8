"""Steps that keep shares between 0 and 1 and their sums fixed."""

import numpy as np

from optimizer.compiled import compiled
from optimizer.model.system import Floats

_NEGLIGIBLE = 1e-12


def step_within(shares: Floats, move: Floats, total: float) -> Floats:
    """The nearest point to `shares + move` with entries in [0, 1] that sum to `total` along the last axis."""
    width = shares.shape[-1]
    return _step_rows(shares.reshape(-1, width), move.reshape(-1, width), float(total)).reshape(shares.shape)


@compiled
def _step_rows(shares: Floats, move: Floats, total: float) -> Floats:
    stepped, target = np.empty(shares.shape), np.empty(shares.shape[1])
    for row in range(shares.shape[0]):
        # Moves can differ by sixty orders. Measured from the total-th largest, none beyond ±2 matters.
        pivot = _nth_largest(move[row], total)
        for entry in range(len(target)):
            target[entry] = shares[row, entry] + min(max(move[row, entry] - pivot, -2.0), 2.0)
        level = _level(target, total)
        for entry in range(len(target)):
            share = target[entry] - level
            stepped[row, entry] = 0.0 if share < _NEGLIGIBLE else 1.0 if share > 1 - _NEGLIGIBLE else share
    return stepped


@compiled
def _nth_largest(values: Floats, rank: float) -> float:
    found = np.inf
    for value in values:
        larger = 0
        for other in values:
            larger += other > value
        if larger < rank and value < found:
            found = value
    return found


@compiled
def _level(target: Floats, total: float) -> float:
    """What to take off every entry so that, clipped to [0, 1], they sum to the total."""
    level, low, high = 0.0, -1.0, 1.0
    for _ in range(64):
        excess, inside = -total, 0
        for value in target:
            excess += min(max(value - level, 0.0), 1.0)
            inside += 0 < value - level < 1
        if abs(excess) < 1e-14:
            break
        if excess > 0:
            low = level
        else:
            high = level
        level += excess / inside
        if not low < level < high:
            level = (low + high) / 2
    return level
