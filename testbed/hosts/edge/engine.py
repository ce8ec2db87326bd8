"""Runs one plan: its streams, its views, and the figures that the controller asks for."""

import asyncio
from array import array
from dataclasses import asdict
from time import monotonic
from typing import Any

from testbed.hosts.codec import Codec
from testbed.hosts.edge.catalog import ServedCatalog
from testbed.hosts.edge.streams.fetcher import Fetcher
from testbed.hosts.edge.streams.link import Meter
from testbed.hosts.edge.views.registry import ViewRegistry
from testbed.hosts.edge.views.store import Memory
from testbed.hosts.resources import Strain

_SWEEP_S = 0.5


class Engine:
    """A new one takes the place of the last with each plan."""

    def __init__(
        self, catalog: ServedCatalog, servers: list[Any], memory: Memory, setting: dict[str, Any]
    ) -> None:
        """`setting` is the body of the `load` request: see control.py."""
        self.catalog = catalog
        self.fetcher = Fetcher(Codec(catalog.n, catalog.k), servers, setting)
        self._label: str = setting["label"]
        self.memory = memory  # it outlives the plan, as does what viewers have yet to read
        self.views = ViewRegistry(catalog, self.fetcher, self.memory)
        self._metered_from = monotonic()
        self._offered: array[int] | None = None  # during a point: a seed, its quality, the next seed…
        self._strain = Strain()
        self._sweeper = asyncio.create_task(self._sweep())

    def close(self) -> None:
        """End every view, and close every connection to a cache."""
        self._sweeper.cancel()
        self._strain.close()
        self.fetcher.close()
        self.views.close()

    def report(self) -> dict[str, Any]:
        """The state of the edge, and what it has done under this plan."""
        fetcher = self.fetcher
        return {
            "label": self._label,
            "down": sorted(fetcher.down),
            **self.views.report(),
            "active_s": max(0.0, fetcher.last_chunk_at - self._metered_from),
            "streams_fetching": sum(link.is_fetching for link in fetcher.links.values()),
            "chunk_memory_bytes": self.memory.held_bytes,
            "spooled_bytes": self.memory.spooled_bytes,
            "troubles": [[kind, server, count] for (kind, server), count in fetcher.troubles.items()],
            "streams": [
                {"server": stream.server, "stream": stream.index, **asdict(link.meter)}
                for stream, link in fetcher.links.items()
            ],
            **self._strain.report(),
        }

    def reset_meters(self) -> None:
        """Measure the streams and the edge's own strain from now."""
        for link in self.fetcher.links.values():
            link.meter = Meter()
        self._metered_from = self.fetcher.last_chunk_at = monotonic()
        self._strain.close()
        self._strain = Strain()
        self._offered = array("q")

    def note_quality(self, seed: int, quality: int | None) -> None:
        """A master playlist has offered this viewer one quality, or with None the choice of all."""
        if self._offered is not None and quality is not None:
            self._offered.extend((seed, quality))

    def take_qualities(self) -> list[list[int]]:
        """The seeds that were noted since the meters were reset, and their qualities. No more are noted."""
        offered, self._offered = self._offered or array("q"), None
        return [offered[::2].tolist(), offered[1::2].tolist()]

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_S)
            for link in self.fetcher.links.values():
                link.check_alive()
            self.views.sweep()
