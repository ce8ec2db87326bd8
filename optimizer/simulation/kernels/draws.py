"""`optimizer.routing.draws` in compiled form, for the kernels. Each gives the same numbers as there."""

import numpy as np

from optimizer.compiled import compiled
from optimizer.model.system import Floats, Ints
from optimizer.routing.draws import GOLDEN, MIX_1, MIX_2
from optimizer.simulation.simulated_edge import NOISE_STRIDE

_GOLDEN, _MIX_1, _MIX_2 = np.uint64(GOLDEN), np.uint64(MIX_1), np.uint64(MIX_2)


@compiled
def uniform(seed: int, index: int) -> float:
    """Number `index` of the sequence that starts at `seed`, in [0, 1)."""
    bits = np.uint64(seed) + np.uint64(index + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@compiled
def pick(shares: Floats, point: float) -> int:
    """The share that a point in [0, 1) falls in."""
    total, last = 0.0, 0
    for position in range(len(shares)):
        if shares[position] > 0:
            total, last = total + shares[position], position
            if point < total:
                break
    return last


@compiled
def systematic_sample(shares: Floats, point: float, drawn: Ints) -> None:
    """Fill `drawn` with distinct positions, each with the chance that `shares` gives it."""
    possible, found, total = 0, 0, 0.0
    for share in shares:
        possible += share > 0
    for position in range(len(shares)):
        if shares[position] > 0 and found < len(drawn):
            total += shares[position]
            if point + found < total or possible <= len(drawn) - found:
                drawn[found] = position
                found += 1
            possible -= 1


@compiled
def noise(seed: int, server: int, segment: int) -> float:
    """The exponential draw of mean 1 behind the random part of this chunk's time."""
    return -np.log(1 - uniform(seed, (server + 1) * NOISE_STRIDE + segment))
