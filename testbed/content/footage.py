"""A video cut into segments, wherever its bytes come from."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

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


@dataclass(frozen=True, eq=False)
class Footage:
    key: str  # changes whenever any byte would
    tracks: list[Track]  # by quality

    @property
    def durations_s(self) -> list[float]:
        return [segment.duration_s for segment in self.tracks[0].segments]
