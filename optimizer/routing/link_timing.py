"""A link's properties, and the time that chunks take on it: equation (1) of docs/background/model.md.

The loads, the bounds, the estimate, the dispatcher and the simulators all take their times from here. To add
a property, give `LinkTiming` a field and use it below, and give `System` a field of the same name.
It lives in this package because edges, which have no numpy, need it too.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Generic, TypeVar

Number = TypeVar("Number", float, Any)  # one stream's figure, or an array of them


@dataclass(frozen=True)
class LinkTiming(Generic[Number]):
    """One stream of a server's link, or many streams when the fields are arrays."""

    rate_mbps: Number  # the stream's throttle
    latency_s: Number  # for each chunk
    overhead_s_per_mbit: Number  # whatever the throttle
    random_share: Number  # of the sending time, which is exponential
    round_trip_s: Number  # from asking for a run of chunks to the start of the first: see dispatcher.py

    @cached_property
    def s_per_mbit(self) -> Number:
        """The mean time for one Mbit, beyond the latency."""
        return self.overhead_s_per_mbit + 1 / self.rate_mbps

    @cached_property
    def spread_s_per_mbit(self) -> Number:
        """The mean of the random part of that time."""
        return self.random_share / self.rate_mbps

    @cached_property
    def shift_s_per_mbit(self) -> Number:
        """The part of that time that is not random."""
        return self.s_per_mbit - self.spread_s_per_mbit

    def mean_s(self, chunks: Number, mbit: Number) -> Number:
        """The mean time for this many chunks, which have `mbit` in all."""
        return chunks * self.latency_s + mbit * self.s_per_mbit

    def held_s(self, requests: Number, chunks: Number, mbit: Number) -> Number:
        """The mean time for which these requests hold a stream, if each waits for the one before it."""
        return requests * self.round_trip_s + self.mean_s(chunks, mbit)

    def chunk_s(self, mbit: Number, exponential: Number) -> Number:
        """One chunk's time, given a draw from the exponential distribution of mean 1."""
        return self.latency_s + (self.shift_s_per_mbit + self.spread_s_per_mbit * exponential) * mbit


# What a server's link has beside its rate. Each is also a field of `System`, with a value for each server.
LINK_PROPERTIES = tuple(field.name for field in fields(LinkTiming) if field.name != "rate_mbps")
