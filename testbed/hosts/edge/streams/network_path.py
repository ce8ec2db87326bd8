"""A server's delay, jitter and rate trace, for where the edge applies them because no kernel does."""

import random
from time import monotonic
from typing import Any

from optimizer.viewers.trace import Period, after_sending, trace_of


class NetworkPath:
    """Shared by the server's streams. Its methods take and give real seconds."""

    def __init__(self, setting: dict[str, Any], speedup: float, seed: int) -> None:
        """`setting` is in playback seconds: see `Control.do_load`."""
        self._round_trip_s: float = setting.get("round_trip_s", 0.0) / speedup
        self._jitter_s: float = setting.get("jitter_s", 0.0) / speedup
        periods = [Period(length_s / speedup, share) for length_s, share in setting.get("trace") or ()]
        self.trace = trace_of(periods) if periods else None
        self._random = random.Random(seed)
        self.trace_began: float | None = monotonic()  # None holds the link at its full rate

    @property
    def is_delayed(self) -> bool:
        return bool(self._round_trip_s or self._jitter_s)

    def draw_round_trip_s(self) -> float:
        """One request's delay: spread evenly within the jitter, as netem does."""
        return max(0.0, self._round_trip_s + self._jitter_s * self._random.uniform(-1, 1))

    def end_of(self, start: float, sending_s: float) -> float:
        """When a chunk is in that would take `sending_s` at the full rate."""
        if self.trace is None or self.trace_began is None:
            return start + sending_s
        return self.trace_began + after_sending(self.trace, max(start - self.trace_began, 0.0), sending_s)
