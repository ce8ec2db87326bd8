"""What routing knows of the system and the plan, as plain lists that can be sent to an edge."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

from optimizer.routing.link_timing import LinkTiming


class Stream(NamedTuple):
    """One connection from a server to an edge."""

    server: int
    index: int  # type: ignore[assignment]  # hides tuple.index


class Fetch(NamedTuple):
    """One server's chunks of segments `first` to `first + count - 1`: one ranged request."""

    view: int
    video: int
    quality: int
    first: int
    count: int  # type: ignore[assignment]  # hides tuple.count


@dataclass(frozen=True)
class RoutingTable:
    """A system and a plan, as a dispatcher needs them."""

    k: int
    startup_s: float
    segment_s: float
    chunk_mbit: list[float]  # [quality], nominal
    lengths: list[int]  # [video]
    real_durations_s: list[list[float] | None]  # [video][segment]
    real_chunk_mbit: list[list[list[float]] | None]  # [video][quality][segment]
    placement: list[list[list[int]]]  # [video][quality][n]
    server_access: list[list[list[float]]]  # [video][quality][n]
    quality_choice: list[list[float]]  # [video][quality]
    stream_choice: list[list[list[float]]]  # [server][quality][stream]
    stream_mbps: list[list[float]]  # [server][stream], 0 where it is off
    links: list[dict[str, float]]  # [server]: each of LINK_PROPERTIES
    rate_traces: list[list[list[float]]] = field(default_factory=list)  # as in `System`

    def timing(self, stream: Stream) -> LinkTiming[float]:
        """How long chunks take on this stream, which must be live."""
        return LinkTiming(self.stream_mbps[stream.server][stream.index], **self.links[stream.server])

    def sizes_mbit(self, video: int, quality: int) -> list[float]:
        """The size of one chunk of each segment."""
        real = self.real_chunk_mbit[video]
        return real[quality] if real else [self.chunk_mbit[quality]] * self.lengths[video]

    def play_offsets_s(self, video: int) -> list[float]:
        """Where in the video each segment begins."""
        durations_s = self.real_durations_s[video] or [self.segment_s] * self.lengths[video]
        return list(accumulate(durations_s[:-1], initial=0.0))

    def to_json(self) -> dict[str, Any]:
        """The table as a value that JSON can hold."""
        return dict(vars(self))

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> "RoutingTable":
        """The table that `to_json` gave this value for."""
        return cls(**value)
