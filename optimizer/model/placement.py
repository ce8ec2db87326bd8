"""Balanced placement: which servers hold each video, so that all are about equally loaded."""

from dataclasses import replace

import numpy as np

from optimizer.model.load import mean_chunk_mbit
from optimizer.model.system import Floats, System

_LEAST_POPULARITY = 1e-9  # so that videos which nobody watches are spread too


def balanced(system: System) -> System:
    """The system with its drawn videos placed heaviest first, each where it leaves the least load.

    Only the ratios of the request rates count, so the placement is the same at every lambda.
    """
    work = _work(system)
    holders = system.placement[:, 0].copy()
    is_drawn = np.isin(np.arange(system.videos), list(system.drawn_placement))
    loads = np.zeros(system.servers)
    for video in np.lexsort((-work.min(axis=1), is_drawn)):  # those that the scenario places come first
        if is_drawn[video]:
            holders[video] = np.sort(np.argsort(loads + work[video], kind="stable")[: system.n])
        loads[holders[video]] += work[video, holders[video]]
    placement = np.repeat(holders[:, None], system.qualities, axis=1)
    # With nothing left to chance, a plan that was made for another placement is refused.
    return replace(system, placement=placement, drawn_placement=frozenset())


def _work(system: System) -> Floats:
    """[video][server]: the load that a video would bring, up to a common factor, at the ladder's mean."""
    popularity = system.rates_per_s / (system.rates_per_s.max() or 1)
    popularity = popularity.astype(np.float32).clip(_LEAST_POPULARITY)  # rounding must not decide a tie
    rate_shares = np.array([_mean_share(trace) for trace in system.rate_traces or [()]])
    timing = system.timing(np.arange(system.servers), rate_shares / system.streams)
    lengths = system.lengths[:, None]
    held_s = timing.held_s(1, lengths, lengths * mean_chunk_mbit(system).mean(axis=1, keepdims=True))
    return popularity[:, None] * held_s / system.streams


def _mean_share(trace: tuple[tuple[float, float], ...]) -> float:
    lengths_s, shares = np.transpose(trace or [(1.0, 1.0)])
    return float(np.average(shares, weights=lengths_s))
