"""A user's own bitrate rule, what it is shown, and finding a rule by name. Qualities count from 0."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from optimizer.inputs.errors import InputError, suggestion
from optimizer.inputs.user_code import load_class
from optimizer.viewers.rules import BUILT_IN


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


def resolve_rule(name: str, key: str = "rule", built_in: Sequence[str] = BUILT_IN) -> str:
    """The rule's plain name: a built-in one, or `module:Class`. `key` is where it was given."""
    if ":" in name:
        return _load(key, name)[0]
    if (plain := name.strip().lower()) not in built_in:
        raise InputError(f"{key} is {name!r}. {suggestion(name, built_in)} Name your own as module:Class.")
    return plain


@cache
def own_rule(name: str) -> type[BitrateRule]:
    return _load("rule", name)[1]


def _load(key: str, name: str) -> tuple[str, type[BitrateRule]]:
    return load_class(key, name, (BitrateRule,), "optimizer.viewers.BitrateRule")
