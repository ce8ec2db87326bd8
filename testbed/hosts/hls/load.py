"""What the controller asks of a client host. It goes as JSON over standard input, as it holds secrets."""

from dataclasses import dataclass, field, replace
from typing import Any

from optimizer.viewers.groups import Group
from optimizer.viewers.trace import Trace

LEAST_DECLARED_MBPS = 0.001  # some servers declare BANDWIDTH=1


@dataclass(frozen=True)
class Stream:
    url: str = field(repr=False)
    authorization: str | None = field(default=None, repr=False)  # from `user:password@`
    # The trial view finds the rest.
    measured_mbps: list[float] = field(default_factory=list)  # [variant], for those that declare no rate
    segment_s: float = 1.0
    segments: int = 1


@dataclass(frozen=True)
class Target:
    streams: list[Stream]
    headers: list[tuple[str, str]] = field(default_factory=list, repr=False)
    allowed_hosts: list[str] = field(default_factory=list)  # beside the streams' own
    trusted_hosts: list[str] = field(default_factory=list)  # those of them that get the headers too
    pinned: dict[str, str] = field(default_factory=dict)  # HOST:PORT to an address
    authorities: str | None = field(default=None, repr=False)
    keep_query: bool = False

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Target":
        return replace(cls(**fields), streams=[Stream(**each) for each in fields["streams"]])


@dataclass(frozen=True)
class Load:
    """One point. A seat has one viewer at a time, and what they draw does not depend on the host."""

    target: Target
    groups: list[Group]
    viewers: int
    duration_s: float
    ramp_s: float
    once: bool
    seed: int

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Load":
        groups = [
            Group(**each | {"links": tuple(Trace(*link) for link in each["links"])})
            for each in fields["groups"]
        ]
        return replace(cls(**fields), target=Target.from_json(fields["target"]), groups=groups)
