"""A user's own bitrate rule, and what it is shown. Qualities count from 0, the lowest."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Download(NamedTuple):
    """One segment that the player has fetched."""

    quality: int
    mbit: float
    latency_s: float  # of the viewer's own link
    transfer_s: float  # all the rest, the wait for the edge included


@dataclass(frozen=True)
class Observation:
    """What the player knows as it is about to ask for a segment."""

    segment: int
    buffer_s: float  # video in hand and not yet played
    capacity_s: float  # the most that the buffer holds
    rate_mbps: float  # the player's cautious estimate of the download rate; 0 before the first segment
    latency_s: float  # and of the link's latency
    downloads: Sequence[Download]
    bitrates_mbps: Sequence[float]  # [quality], nominal
    durations_s: Sequence[float]  # [segment]
    sizes_mbit: Sequence[Sequence[float]]  # [quality][segment]


class BitrateRule(ABC):
    """Chooses each segment's quality. Every view makes one instance, with no arguments."""

    @abstractmethod
    def choose(self, seen: Observation) -> int:
        """Return the quality of segment `seen.segment`. The same observations must give the same answer."""
