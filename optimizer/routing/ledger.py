"""The dispatcher's books: what each job still lacks, and what each stream is doing.

A job is a run of one video's segments at one quality: a whole view, or one request of an adaptive view.
A set of servers is an integer with bit j for server j.
"""

from collections import deque
from functools import lru_cache
from itertools import accumulate

from optimizer.routing.interface import View
from optimizer.routing.table import RoutingTable, Stream

# A full pipeline holds this many round trips of work, so that jitter does not empty it.
_PIPELINE_ROUND_TRIPS = 1.25


@lru_cache(maxsize=4096)
def members(servers: int) -> tuple[int, ...]:
    """The servers in a set, in ascending order."""
    return tuple(server for server in range(servers.bit_length()) if servers >> server & 1)


class Progress:
    """One job's chunks. A chunk is claimed from when it is given to a stream, so no more than k ever are.

    Its lists, and the runs that refer to it, count segments from `start`.
    """

    __slots__ = (
        "asked",
        "awaited",
        "closed",
        "deadline_s",
        "holders",
        "length",
        "mbit_before",
        "missing",
        "number",
        "order",
        "priorities",
        "refusers",
        "segments_left",
        "start",
        "unclaimed",
        "view",
    )

    def __init__(self, number: int, order: int, view: View, holders: int, k: int, start: int, stop: int):
        self.number = number  # of its view
        self.order = order  # of arrival
        self.view = view
        self.holders = holders
        self.refusers = 0
        self.closed = False  # failed, left or dropped
        self.awaited = True  # False while it is only fetched ahead of its player
        self.deadline_s: float | None = None  # of an adaptive view's request
        self.start = start
        self.segments_left = self.length = length = stop - start
        self.missing = [k] * length
        self.unclaimed = [k] * length
        self.asked = [0] * length  # servers whose chunk is claimed, in, or known to be corrupt
        sizes = view.chunk_mbit
        self.mbit_before = [0.0, sizes[start]] if length == 1 else [0.0, *accumulate(sizes[start:stop])]
        self.priorities: list[float] = []  # under a ChunkRule

    def __lt__(self, other: "Progress") -> bool:
        return self.order < other.order

    def credit(self, segment: int, servers: int) -> None:
        """Note that these servers' chunks of a segment were in before the job began."""
        self.asked[segment] = servers
        self.missing[segment] = self.unclaimed[segment] = self.missing[segment] - servers.bit_count()
        self.segments_left -= not self.missing[segment]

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


# Segments from a first up to a stop, for one job.
ChunkRun = tuple[Progress, int, int]


class StreamState:
    """A live stream, the segments from `segment` up to `stop` that it is fetching, and what is asked next."""

    def __init__(self, stream: Stream, table: RoutingTable) -> None:
        self.stream = stream
        self.server = stream.server
        self.timing = table.timing(stream)
        self.rate_mbps = self.timing.rate_mbps
        self.fastest_first = (-self.rate_mbps, stream)
        self.serving: Progress | None = None
        self.segment = self.stop = 0
        self.chunk_began_s = 0.0
        # Single chunks that were asked for behind the present fetch, so that no round trip idles the stream.
        self.pipeline: deque[ChunkRun] = deque()
        self.pipeline_s = 0.0
        self.full_pipeline_s = _PIPELINE_ROUND_TRIPS * self.timing.round_trip_s

    def service_s(self, progress: Progress, first: int, stop: int) -> float:
        """The expected time for a job's chunks of these segments, once they flow."""
        mbit = progress.mbit_before[stop] - progress.mbit_before[first]
        return self.timing.mean_s(stop - first, mbit)

    def remaining_s(self, now: float) -> float:
        """The expected time to the end of all that the stream was asked for."""
        if self.serving is None:
            return 0.0
        spent_s = min(now - self.chunk_began_s, self.service_s(self.serving, self.segment, self.segment + 1))
        return self.service_s(self.serving, self.segment, self.stop) - spent_s + self.pipeline_s

    def add_to_pipeline(self, run: ChunkRun) -> None:
        """Put a chunk behind the present fetch."""
        self.pipeline.append(run)
        self.pipeline_s += self.service_s(*run)

    def serve_next(self) -> None:
        """End the present fetch. The first in the pipeline, if there is one, takes its place."""
        if not self.pipeline:
            self.serving = None
            return
        self.serving, self.segment, self.stop = run = self.pipeline.popleft()
        self.pipeline_s = self.pipeline_s - self.service_s(*run) if self.pipeline else 0.0
