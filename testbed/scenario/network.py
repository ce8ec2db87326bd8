"""The `network` key of a server: what the way from it to the edges is like."""

import os
from collections.abc import Iterator

from pydantic import Field

from testbed.scenario.schema import LocalPath, Table

LOSS_IS_LEFT_OUT = "The model and the simulator leave network.loss_percent out. Only a measured run has it."
_LONGEST_MS = 1_000  # an edge gives up on a server that is silent for 3 s
_MOST_LOSS_PERCENT = 20


class Network(Table):
    delay_ms: float = Field(default=0, ge=0, le=_LONGEST_MS)
    jitter_ms: float = Field(default=0, ge=0, le=_LONGEST_MS)
    loss_percent: float = Field(default=0, ge=0)
    trace: LocalPath | None = None
    trace_columns: str | None = Field(default=None, max_length=500)

    @property
    def round_trip_s(self) -> float:
        """The mean of a delay that is spread evenly within the jitter, and is never below zero."""
        if self.jitter_ms <= self.delay_ms:
            return self.delay_ms / 1000
        return (self.delay_ms + self.jitter_ms) ** 2 / (4 * self.jitter_ms) / 1000


def network_problems(key: str, network: Network) -> Iterator[str]:
    if network.loss_percent > _MOST_LOSS_PERCENT:
        yield (
            f"{key}.loss_percent = {network.loss_percent:g}. It must be at most {_MOST_LOSS_PERCENT}, since "
            "TCP delivers next to nothing beyond that. To take a server away, use `run --fault`."
        )
    if network.trace_columns and not network.trace:
        yield f"{key}.trace_columns is for a trace file. Give {key}.trace too, or drop it."
    if network.trace and os.path.isdir(network.trace):
        yield f"{key}.trace: {network.trace} is a folder. Name one trace file in it."
    elif network.trace and not os.path.isfile(network.trace):
        yield (
            f"{key}.trace: there is no file {network.trace}. "
            "A relative path starts from the scenario's folder."
        )
