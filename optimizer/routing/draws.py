"""A view's random draws. Each is a hash of the view's seed, so none depends on what was drawn before it.

`optimizer.simulation.kernels.draws` repeats these in compiled form.
"""

from collections.abc import Sequence

# Which of a view's numbers serves what. The server's number is added to the last.
QUALITY, SERVERS, STREAM = 0, 1, 2

GOLDEN, MIX_1, MIX_2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_64_BITS = 2**64 - 1
# Each request of an adaptive view has its own stretch of the view's numbers.
REQUEST_STRIDE = 2**16


def uniform(seed: int, index: int) -> float:
    """Number `index` of the SplitMix64 sequence that starts at `seed`, in [0, 1)."""
    bits = (seed + (index + 1) * GOLDEN) & _64_BITS
    bits = ((bits ^ (bits >> 30)) * MIX_1) & _64_BITS
    bits = ((bits ^ (bits >> 27)) * MIX_2) & _64_BITS
    return ((bits ^ (bits >> 31)) >> 11) * 2.0**-53


def request_seed(seed: int, segment: int) -> int:
    """The seed of an adaptive view's request. Its number i is the view's (segment + 1) * stride + i."""
    return (seed + (segment + 1) * REQUEST_STRIDE * GOLDEN) & _64_BITS


def pick(shares: Sequence[float], point: float) -> int:
    """The share that a point in [0, 1) falls in. Rounding never leads to a share of zero."""
    total, last = 0.0, 0
    for position, share in enumerate(shares):
        if share > 0:
            total, last = total + share, position
            if point < total:
                break
    return last


def systematic_sample(shares: Sequence[float], k: int, point: float) -> list[int]:
    """Exactly k distinct positions, each drawn with the chance that `shares` gives it."""
    possible = [position for position, share in enumerate(shares) if share > 0]
    drawn: list[int] = []
    total = 0.0
    for passed, position in enumerate(possible):
        total += shares[position]
        cannot_be_spared = len(possible) - passed <= k - len(drawn)
        if len(drawn) < k and (point + len(drawn) < total or cannot_be_spared):
            drawn.append(position)
    return drawn
