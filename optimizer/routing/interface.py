"""The two kinds of routing rule, and what a rule is shown.

A rule only states a preference. Queues, failover and the count of chunks are kept for it, so no rule can
lose a chunk or leave a view waiting for ever. Each edge makes one instance, with no arguments.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from optimizer.inputs.errors import InputError
from optimizer.routing import draws


@dataclass(frozen=True, eq=False)
class View:
    """One playback of one video. Times are playback seconds on the edge's clock."""

    video: int
    quality: int
    arrived_s: float
    chunk_mbit: Sequence[float] = field(repr=False)  # [segment]
    deadlines_s: Sequence[float] = field(repr=False)  # [segment]: when it plays, if nothing stalls
    planned: Sequence[tuple[int, int]]  # the k (server, stream) pairs drawn from the plan
    seed: int

    def draw(self, index: int = 0) -> float:
        """A random number in [0, 1), fixed by the view and `index`: the same in a run and in its replay."""
        return draws.uniform(~self.seed, index)


class Offer(NamedTuple):
    """A live stream that could fetch the chunks in question."""

    server: int
    stream: int
    rate_mbps: float
    queued: int  # fetches running or waiting on it
    backlog_s: float  # the expected time to finish those
    service_s: float  # the expected time for the chunks in question, once they start


class StreamRule(ABC):
    """A rule under which a view holds k streams. Each stream serves its views in order of arrival."""

    @abstractmethod
    def choose(self, view: View, offers: list[Offer], count: int) -> Sequence[Offer]:
        """Return `count` of the offers, each on a different server.

        Called when the view arrives, with `count` = k, and again for chunks that a server failed to deliver.
        """


class ChunkRule(ABC):
    """A rule under which no view holds a stream: a free stream fetches the most urgent chunk that it can."""

    @abstractmethod
    def priority(self, view: View, segment: int) -> float:
        """Lower goes first. Called once for each segment when the view arrives.

        It ranks views against each other: one view's segments are always taken in order.
        """

    def request_priority(self, view: View, segment: int, deadline_s: float) -> float:
        """The priority of one segment of an adaptive view, when it is asked for or fetched ahead.

        `deadline_s` is when its player needs it, and `view.deadlines_s` has been moved to agree.
        """
        return self.priority(view, segment)


class RuleError(InputError):
    """A user's rule raised, or gave an answer that cannot be used."""
