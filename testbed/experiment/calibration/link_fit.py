"""Fits the model's chunk time, `latency + (1 − c) x + c x Exp(1)`, to the arrival times of chunks."""

from dataclasses import dataclass

import numpy as np

from optimizer.model.system import Floats

_NEAR, _FAR = 4, 16
_MAD_TO_SD = 1.4826
_BLOCKS = 8


@dataclass(frozen=True)
class TimedFetch:
    """Chunks of one size, fetched back to back."""

    chunk_mbit: float
    arrivals_s: Floats

    def time_s(self) -> float:
        """The mean chunk time. A median over long spans, which one hiccup of the machine does not move."""
        span = len(self.arrivals_s) // 2
        return float(np.median(self.arrivals_s[span:] - self.arrivals_s[:-span]) / span)

    def block_times_s(self) -> list[float]:
        """The mean chunk time in each of a few equal parts of the run."""
        marks = np.unique(np.linspace(0, len(self.arrivals_s) - 1, _BLOCKS + 1).astype(int))
        return list(map(float, np.diff(self.arrivals_s[marks]) / np.diff(marks)))

    def spread_s(self) -> float:
        """The standard deviation of a chunk's time, counting only what builds up from chunk to chunk.

        A late timer delays one chunk and hurries the next, so it adds the same variance to a span of any
        length. A random service time adds variance in proportion to the length.
        """
        if len(self.arrivals_s) < 4 * _FAR:
            return 0.0
        near, far = self._span_variance(_NEAR), self._span_variance(_FAR)
        return float(np.sqrt((far - near) / (_FAR - _NEAR))) if far > 2 * near else 0.0

    def _span_variance(self, span: int) -> float:
        lengths = self.arrivals_s[span:] - self.arrivals_s[:-span]
        return float(_MAD_TO_SD * np.median(np.abs(lengths - np.median(lengths)))) ** 2


@dataclass(frozen=True)
class LinkFit:
    rate_mbps: float
    latency_s: float
    random_share: float
    r_squared: float


def fit_link(runs: list[TimedFetch]) -> LinkFit:
    sizes = np.array([run.chunk_mbit for run in runs])
    times = np.array([run.time_s() for run in runs])
    s_per_mbit, latency_s = np.polyfit(sizes, times, 1)
    if latency_s < 0 or s_per_mbit <= 0:
        s_per_mbit, latency_s = sizes @ times / (sizes @ sizes), 0.0
    shares = [run.spread_s() / (run.chunk_mbit * s_per_mbit) for run in runs]
    block_sizes, block_times = np.array(
        [(run.chunk_mbit, time_s) for run in runs for time_s in run.block_times_s()]
    ).T
    unexplained = np.sum((block_times - latency_s - s_per_mbit * block_sizes) ** 2)
    r_squared = 1 - unexplained / np.sum((block_times - block_times.mean()) ** 2)
    return LinkFit(
        float(1 / s_per_mbit), float(latency_s), min(1.0, float(np.median(shares))), float(r_squared)
    )
