"""The dispatcher's books: what each view still lacks, and what each stream is doing.

A set of servers is an integer with bit j for server j.
"""

from itertools import accumulate

from optimizer.routing.interface import View
from optimizer.routing.table import RoutingTable, Stream


def members(servers: int) -> list[int]:
    """The servers in a set, in ascending order."""
    return [server for server in range(servers.bit_length()) if servers >> server & 1]


class Progress:
    """One view's chunks. A chunk is claimed from when it is given to a stream, so no more than k ever are."""

    def __init__(self, number: int, order: int, view: View, holders: list[int], k: int) -> None:
        self.number = number
        self.order = order  # of arrival
        self.view = view
        self.holders = sum(1 << server for server in holders)
        self.refusers = 0
        self.closed = False  # failed or left
        self.segments_left = self.length = len(view.chunk_mbit)
        self.missing = [k] * self.length
        self.unclaimed = [k] * self.length
        self.asked = [0] * self.length  # servers whose chunk is claimed, in, or known to be corrupt
        self.mbit_before = list(accumulate(view.chunk_mbit, initial=0.0))
        self.priorities: list[float] = []  # under a ChunkRule

    def __lt__(self, other: "Progress") -> bool:
        return self.order < other.order

    def claim(self, server: int, first: int, stop: int) -> None:
        """Note that this server is to supply a chunk of each of these segments."""
        for segment in range(first, stop):
            self.asked[segment] |= 1 << server
            self.unclaimed[segment] -= 1

    def release(self, server: int, first: int, stop: int) -> None:
        """Undo a claim, so that another holder can be asked."""
        for segment in range(first, stop):
            self.asked[segment] &= ~(1 << server)
            self.unclaimed[segment] += 1


class StreamState:
    """A live stream, and the segments from `segment` up to `stop` that it is fetching for a view."""

    def __init__(self, stream: Stream, table: RoutingTable) -> None:
        self.stream = stream
        self.server = stream.server
        self.timing = table.timing(stream)
        self.rate_mbps = self.timing.rate_mbps
        self.fastest_first = (-self.rate_mbps, stream)
        self.serving: Progress | None = None
        self.segment = self.stop = 0
        self.chunk_began_s = 0.0

    def service_s(self, progress: Progress, first: int, stop: int) -> float:
        """The expected time for a view's chunks of these segments."""
        mbit = progress.mbit_before[stop] - progress.mbit_before[first]
        return self.timing.mean_s(stop - first, mbit)

    def remaining_s(self, now: float) -> float:
        """The expected time to the end of the present fetch."""
        if self.serving is None:
            return 0.0
        chunk_s = self.service_s(self.serving, self.segment, self.segment + 1)
        return self.service_s(self.serving, self.segment, self.stop) - min(now - self.chunk_began_s, chunk_s)


# Segments from a first up to a stop, for one view.
ChunkRun = tuple[Progress, int, int]
