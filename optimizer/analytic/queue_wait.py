"""A stream's waiting time, from the Pollaczek-Khinchine formula on a grid."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import gammainc

from optimizer.model.system import Floats

_GRID = 4096
_GAMMA_ATOMS = 64
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Wait:
    """`excess_s[i]` is E[max(0, W - i * step_s)], and is 0 beyond the end."""

    step_s: float
    excess_s: Floats

    def excess(self, over_s: Floats) -> Floats:
        """E[max(0, W - over_s)]."""
        return np.interp(over_s / self.step_s, np.arange(len(self.excess_s)), self.excess_s) - over_s.clip(
            max=0
        )

    def at_rank(self, rank: Floats) -> Floats:
        """The wait that this share of views exceed."""
        return np.searchsorted(-self._longer, -rank).astype(float) * self.step_s

    def rank_at_excess(self, excess_s: Floats) -> Floats:
        """The share of views that wait beyond the time whose `excess` is this."""
        return np.append(1.0, self._longer)[np.searchsorted(-self.excess_s[:-1], -excess_s, side="right")]

    @cached_property
    def _longer(self) -> Floats:
        return -np.diff(self.excess_s) / self.step_s


def waiting_time(rates_per_s: Floats, service_s: Floats) -> Wait:
    """The wait in a stable FIFO queue, where work of each of these lengths arrives at each of these rates."""
    load, second = float(rates_per_s @ service_s), float(rates_per_s @ service_s**2)
    if load == 0:
        return Wait(1.0, np.zeros(2))
    idle = max(1 - load, 1e-12)
    mean_s = second / (2 * idle)
    reach_s = 2 * service_s.max() + 20 * mean_s / load
    while True:
        step_s = reach_s / _GRID
        # W is a sum of residual service times, and their number is geometric.
        residual = np.fft.rfft(_residual(rates_per_s, service_s, step_s) / load)
        busy = np.fft.irfft(idle * residual / (idle + load * (1 - residual)))  # W, given that it is not 0
        if busy[-_GRID // 8 :].sum() < _NEGLIGIBLE or idle < 1e-6:  # else the tail has wrapped round
            break
        reach_s *= 2
    excess_s = load * step_s * _sums_from(_sums_from(busy.clip(0))[1:])
    last = np.count_nonzero(excess_s > _NEGLIGIBLE * excess_s[0])
    return Wait(step_s, np.append(excess_s[:last], 0.0))


@lru_cache(maxsize=8192)
def gamma_atoms(shape: float) -> tuple[Floats, Floats]:
    """A gamma distribution of mean 1 as a few values and their chances. Each is the mean of its bin."""
    deviation = np.sqrt(shape)
    edges = np.linspace(max(shape - 5 * deviation, 0), shape + 5 * deviation + 6, _GAMMA_ATOMS + 1)
    edges[[0, -1]] = 0, np.inf
    chances = np.diff(gammainc(shape, edges)).clip(1e-300)
    return np.diff(gammainc(shape + 1, edges)) / chances, chances


def _residual(rates_per_s: Floats, service_s: Floats, step_s: float) -> Floats:
    """The residual service time, times the load, moved to the grid in a way that keeps its mean."""
    steps = service_s / step_s
    count, total, squares = (
        _sums_from(np.bincount(steps.astype(np.int64), rates_per_s * steps**power, _GRID + 1))
        for power in (0, 1, 2)
    )
    at = np.arange(_GRID + 1)
    excess = (squares - 2 * at * total + at**2 * count) / 2
    return step_s * np.diff(np.diff(excess), prepend=-total[0])


def _sums_from(values: np.ndarray) -> Floats:
    return values[::-1].cumsum()[::-1]
