"""A deployment as it is seen from outside, without its state."""

import time
from typing import NamedTuple


class Sighting(NamedTuple):
    tag: str
    hosts: int
    created: float  # seconds since the epoch


def age_s(created: float) -> int:
    """Never negative, though a cloud's clock may be ahead of ours."""
    return max(round(time.time() - created), 0)


def age_text(seconds: int) -> str:
    """In its two largest units, as in `3 h 20 min`."""
    minutes, hours, days = seconds // 60, seconds // 3600, seconds // 86_400
    if days:
        return f"{days} day{'' if days == 1 else 's'} {hours % 24} h"
    if hours:
        return f"{hours} h {minutes % 60} min"
    return f"{minutes} min" if minutes else f"{seconds} s"
