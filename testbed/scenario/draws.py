"""What a scenario leaves to chance or to a law.

Draws come from a hash of the seed and the video's number, so that they are the same under every
version of Python and numpy, and adding a video leaves the others as they were.
"""

import hashlib


def _uniform(*labels: object) -> float:
    digest = hashlib.sha256(" ".join(map(str, labels)).encode()).digest()
    return (int.from_bytes(digest[:8], "big") >> 11) / 2**53


def holders(seed: int, video: int, servers: int, n: int) -> list[int]:
    """n distinct servers, every choice being equally likely."""
    free = list(range(servers))
    return [free.pop(int(_uniform("placement", seed, video, turn) * len(free))) for turn in range(n)]


def pareto_s(seed: int, video: int, shape: float, scale_s: float, max_s: float) -> float:
    """A Pareto duration, given that it is under `max_s`."""
    below_max = 1 - (scale_s / max_s) ** shape
    return scale_s * (1 - _uniform("duration", seed, video) * below_max) ** (-1 / shape)


def zipf_rates(total_per_s: float, videos: int, exponent: float) -> list[float]:
    weights = [rank**-exponent for rank in range(1, videos + 1)]
    unit = total_per_s / sum(weights)
    return [weight * unit for weight in weights]
