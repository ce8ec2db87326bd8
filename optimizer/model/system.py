"""The streaming system as arrays. Units are playback seconds and Mbit throughout."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.inputs.errors import InputError
from optimizer.routing.link_timing import LINK_PROPERTIES, LinkTiming
from optimizer.viewers.groups import Group

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Media:
    """A video's real segments."""

    durations_s: Floats  # [segment]
    chunk_mbit: Floats  # [quality][segment]


@dataclass(frozen=True)
class Proxy:
    """An LRU cache of segments in front of each edge."""

    size_mbit: float
    collapse: bool = True  # requests for a segment that is on its way wait for it
    starts_warm: bool = True


@dataclass(frozen=True, eq=False)
class System:
    """Videos, servers and the code: all that a plan is made for."""

    k: int
    segment_s: float
    startup_s: float
    theta: float
    bitrates_mbps: Floats  # [quality], ascending
    rates_per_s: Floats  # [video], over all edges
    lengths: Ints  # [video], in segments
    placement: Ints  # [video][quality][n] server numbers, ascending
    link_mbps: Floats  # [server], to each edge
    streams: Ints  # [server]
    latency_s: Floats  # [server]
    overhead_s_per_mbit: Floats  # [server]
    random_share: Floats  # [server]
    edges: int = 1
    media: tuple[Media | None, ...] = ()  # [video], or empty when every size is nominal
    drawn_placement: frozenset[int] = frozenset()  # videos that a plan may place elsewhere
    round_trip_s: Floats = field(default_factory=lambda: np.zeros(0))  # [server]; none by default
    # [server][period]: a length in seconds and a share of the link's rate, repeated for ever; or empty.
    rate_traces: tuple[tuple[tuple[float, float], ...], ...] = ()
    client_delay_s: float = 0.0  # from an edge's having a segment to its viewer's; counted in simulations
    viewers: tuple[Group, ...] = ()  # with none, every viewer is the paper's
    fetch_ahead: int = 0  # segments that an edge fetches beyond the one that a player asks for
    proxy: Proxy | None = None

    def __post_init__(self) -> None:
        if len(self.round_trip_s) != self.servers and not np.any(self.round_trip_s):
            object.__setattr__(self, "round_trip_s", np.zeros(self.servers))

    @property
    def has_players(self) -> bool:
        """Whether some viewers ask for one segment at a time, which the bounds and the estimate leave out."""
        return any(group.has_player and group.share for group in self.viewers)

    @property
    def n(self) -> int:
        """The number of chunks that a segment is coded into."""
        return int(self.placement.shape[2])

    @property
    def videos(self) -> int:
        """The number of videos."""
        return len(self.rates_per_s)

    @property
    def qualities(self) -> int:
        """The number of rungs on the ladder."""
        return len(self.bitrates_mbps)

    @property
    def servers(self) -> int:
        """The number of cache servers."""
        return len(self.link_mbps)

    @property
    def chunk_mbit(self) -> Floats:
        """The nominal chunk size at each quality."""
        return self.bitrates_mbps * self.segment_s / self.k

    @property
    def mean_rate_per_s(self) -> float:
        """Lambda: the requests per second for one video, as a mean over the videos."""
        return float(self.rates_per_s.mean())

    def timing(self, server: Any, share: Any = 1.0) -> LinkTiming[Any]:
        """The timing of a stream with this share of a server's link. Both may be arrays."""
        properties = {name: getattr(self, name)[server] for name in LINK_PROPERTIES}
        return LinkTiming(share * self.link_mbps[server], **properties)

    def media_of(self, video: int) -> Media:
        """The video's real segments where they are known, and nominal ones otherwise."""
        if self.media and (known := self.media[video]) is not None:
            return known
        length = int(self.lengths[video])
        return Media(np.full(length, self.segment_s), np.repeat(self.chunk_mbit[:, None], length, axis=1))

    def at_rate(self, rate_per_s: float) -> "System":
        """The same system with all request rates scaled together, so that their mean is this."""
        if not 0 <= rate_per_s < np.inf:
            raise InputError(f"lambda is {rate_per_s}. Give requests per second for one video, such as 0.1.")
        mean = self.mean_rate_per_s
        shares = self.rates_per_s / mean if mean > 0 else np.ones(self.videos)
        return replace(self, rates_per_s=shares * rate_per_s)
