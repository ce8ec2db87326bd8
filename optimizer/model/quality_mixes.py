"""Choices of quality (b) that give a set mean bitrate."""

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.plan import view_shares
from optimizer.model.projection import step_within
from optimizer.model.system import Floats, System

_TOLERANCE = 1e-9  # of the bitrate
_MOST_STEPS = 200


def check_on_ladder(system: System, mean_mbps: float) -> None:
    """Refuse a mean bitrate that no mix of the ladder's qualities has."""
    lowest, top = system.bitrates_mbps[[0, -1]]
    if not lowest <= mean_mbps <= top:
        has, give = f"runs from {lowest:g} to {top:g}", "a mean bitrate in that range"
        if lowest == top:
            has, give = f"has only {top:g}", "that"
        raise InputError(
            f"--bitrate is {mean_mbps:g}, outside the ladder: catalog.bitrates_mbps {has} Mbit/s. "
            f"Give {give}, or change the ladder."
        )


def alike(system: System, mean_mbps: float) -> Floats:
    """Every video on the two qualities round the mean."""
    return _round_each(system, np.full(system.videos, mean_mbps))


def shortest_first(system: System, mean_mbps: float) -> Floats:
    """Short videos rise to the top quality first, since their views take the least from the links."""
    lowest, top = system.bitrates_mbps[[0, -1]]
    _, rank = np.unique(system.lengths, return_inverse=True)
    shares = np.bincount(rank, view_shares(system))
    spare_mbps = mean_mbps - lowest - (shares.cumsum() - shares) * (top - lowest)
    return _round_each(system, (lowest + spare_mbps / shares.clip(1e-12)).clip(lowest, top)[rank])


def most_even(system: System, mean_mbps: float) -> Floats:
    """The nearest to equal shares of every quality."""
    even = np.full((system.videos, system.qualities), 1 / system.qualities)
    return step_at_bitrate(system, even, np.zeros_like(even), np.ones(system.videos), mean_mbps)


def step_at_bitrate(system: System, choice: Floats, move: Floats, reach: Floats, mean_mbps: float) -> Floats:
    """`step_within`, with bitrate priced so that the mean is this. A video feels the price by its `reach`."""
    shares, pull = view_shares(system), np.outer(reach, system.bitrates_mbps)
    under, over, price, stride = -np.inf, np.inf, 0.0, 1 / pull.max()
    for _ in range(_MOST_STEPS):
        stepped = step_within(choice, move + price * pull, 1)
        excess_mbps = shares @ stepped @ system.bitrates_mbps - mean_mbps
        if abs(excess_mbps) <= _TOLERANCE * mean_mbps:
            return stepped
        under, over = (under, price) if excess_mbps > 0 else (price, over)
        # The mean is piecewise linear in the price, so Newton's step is exact once it is on the right piece.
        used = stepped > 0
        spread = (system.bitrates_mbps - (used @ system.bitrates_mbps / used.sum(axis=1))[:, None]) * used
        slope = (shares * reach) @ np.square(spread).sum(axis=1)
        if slope > 0 and under < price - excess_mbps / slope < over:
            price -= excess_mbps / slope
        elif np.isfinite(over - under):
            price = (under + over) / 2
        else:
            stride *= 4
            price -= np.copysign(stride, excess_mbps)
    return choice  # the move is so large that rounding hides the price


def _round_each(system: System, by_video_mbps: Floats) -> Floats:
    rungs = np.eye(system.qualities)
    return np.column_stack([np.interp(by_video_mbps, system.bitrates_mbps, rung) for rung in rungs])
