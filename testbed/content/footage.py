"""A video cut into segments, wherever its bytes come from."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from optimizer.inputs.errors import InputError


@dataclass(frozen=True)
class Span:
    """A run of bytes in a file."""

    path: Path
    offset: int
    size: int

    def read(self) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            found = file.read(self.size)
        if len(found) != self.size:
            raise InputError(f"{self.path} changed while it was being read. Run the command again.")
        return found


@dataclass(frozen=True)
class Filler:
    """Bytes that look random, and follow from their label."""

    label: str
    size: int

    def read(self) -> bytes:
        return hashlib.shake_128(self.label.encode()).digest(self.size)


@dataclass(frozen=True)
class Segment:
    body: Span | Filler
    duration_s: float
    init: Span | None = None
    discontinuity: bool = False


@dataclass(frozen=True)
class Track:
    """A media playlist, with the attributes of the master's tag for it, each as it is written there."""

    segments: list[Segment]
    attributes: dict[str, str] = field(default_factory=dict)
    audio: "Track | None" = None

    @property
    def mean_mbps(self) -> float:
        bits = 8 * sum(segment.body.size for segment in self.segments)
        return bits / sum(segment.duration_s for segment in self.segments) / 1e6

    @property
    def peak_bps(self) -> int:
        """With that of its separate audio, so this is the BANDWIDTH of its variant."""
        bits = [8 * segment.body.size for segment in self.segments]
        own = peak_bps(bits, [segment.duration_s for segment in self.segments])
        return own + (self.audio.peak_bps if self.audio else 0)


@dataclass(frozen=True, eq=False)
class Footage:
    key: str  # changes whenever any byte would
    tracks: list[Track]  # by quality

    @property
    def durations_s(self) -> list[float]:
        return [segment.duration_s for segment in self.tracks[0].segments]


def target_duration_s(durations_s: Sequence[float]) -> int:
    """The EXT-X-TARGETDURATION of the playlist that we serve for these segments."""
    return math.ceil(max(durations_s))


def peak_bps(bits: Sequence[float], durations_s: Sequence[float]) -> int:
    """As RFC 8216 has it: the highest rate of any run of segments that lasts 0.5 to 1.5 target durations."""
    target_s = target_duration_s(durations_s)
    total_bits, total_s = (np.concatenate([[0], np.cumsum(values)]) for values in (bits, durations_s))
    peak = 0.0
    for count in range(1, len(bits) + 1):
        run_bits, run_s = total_bits[count:] - total_bits[:-count], total_s[count:] - total_s[:-count]
        if run_s.min() > 1.5 * target_s:
            break
        counts = np.abs(run_s - target_s) <= target_s / 2 + 1e-9
        peak = max(peak, (run_bits[counts] / run_s[counts]).max(initial=0))
    # A video may be too short for any such run.
    return math.ceil(round(peak or total_bits[-1] / max(total_s[-1], 1e-3), 2))
