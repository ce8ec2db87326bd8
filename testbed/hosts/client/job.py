"""A client host's slice of a point, and the clock that releases its views."""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

RESULTS = "results.jtl"
RECORDS = "records.csv"
PLAYERS_LOG = "players.csv"


class Order(NamedTuple):
    view: int
    start_s: float  # real seconds from the common start
    url: str


@dataclass
class Job:
    orders: list[Order]
    timeout_s: float
    threads: int
    longest_playlist_bytes: int
    jmeter: list[str] | None  # the command, or None for the built-in client
    jmeter_files: dict[str, str]
    sampler: str | None = None  # None leaves the choice to `samplers.set_up_sampler`
    plugin_jars: list[str] = field(default_factory=list)  # in base64
    plugin_version: str | None = None
    speedup: float = 1.0
    players: dict[str, Any] | None = None  # the arguments of `adaptive.Crowd`


class Starter:
    """Open loop: a view is released at its time, however the earlier ones are doing."""

    def __init__(self, orders: list[Order]) -> None:
        self.finished = 0
        self.epoch_s = 0.0
        self._orders = orders
        self._began = 0.0

    def start(self) -> None:
        self.epoch_s, self._began = time.time(), time.monotonic()

    def elapsed_s(self) -> float:
        return time.monotonic() - self._began

    async def orders(self) -> AsyncIterator[Order]:
        for order in self._orders:
            if (early_s := order.start_s - self.elapsed_s()) > 0.0005:
                await asyncio.sleep(early_s)
            yield order
