"""Runs one plan: drives the dispatcher with real streams and the real clock."""

import asyncio
import logging
from collections import Counter
from dataclasses import asdict
from functools import partial
from time import monotonic
from typing import Any

from optimizer.routing.dispatcher import Dispatcher
from optimizer.routing.table import Fetch, RoutingTable, Stream
from testbed.hosts.codec import Codec, segment_tag
from testbed.hosts.cpu_use import Strain
from testbed.hosts.edge.catalog import Catalog
from testbed.hosts.edge.streams.cache_watch import Watch
from testbed.hosts.edge.streams.link import Link, Meter, open_all
from testbed.hosts.edge.views.served import ServedView, ViewFailed
from testbed.hosts.edge.views.store import Memory

_SWEEP_S = 0.5
_REMEMBERED_STALLS = 100


class Engine:
    def __init__(
        self, catalog: Catalog, servers: list[Any], memory_bytes: int, setting: dict[str, Any]
    ) -> None:
        """`setting` is the body of the `load` request: see control.py."""
        table = RoutingTable.from_json(setting["table"])
        self.catalog = catalog
        self.label: str = setting["label"]
        self.speedup: float = setting["speedup"]
        self.startup_s: float = table.startup_s
        self.codec = Codec(catalog.n, catalog.k)
        self.dispatcher = Dispatcher(table, setting["routing"])
        self.memory = Memory(memory_bytes)
        self.views: dict[str, ServedView] = {}
        self.recent_stalls_s: dict[str, float] = {}
        self.troubles: Counter[tuple[str, int]] = Counter()
        self.links = {
            Stream(server, index): Link(servers[server]["address"], port, rate, setting["paced"][server])
            for server, rates in enumerate(setting["bytes_per_s"])
            for index, (port, rate) in enumerate(zip(servers[server]["ports"], rates, strict=False))
            if rate > 0
        }
        self._fetching: dict[int, ServedView] = {}
        self._down: dict[int, str] = {}
        self._began = self._metered_from = self._last_done_at = monotonic()
        self._views_started = self._views_completed = self._most_views = 0
        self._total_stall_s = 0.0
        self._strain = Strain()
        self._sweeper = asyncio.create_task(self._sweep())
        self._watches = [
            Watch(server["address"], server["ports"][0], partial(self._server_news, number))
            for number, server in enumerate(servers)
        ]

    async def connect(self) -> None:
        await open_all(list(self.links.values()))
        for watch in self._watches:
            await watch.first_answer.wait()

    def close(self) -> None:
        self._sweeper.cancel()
        self._strain.close()
        for watch in self._watches:
            watch.close()
        for link in self.links.values():
            link.close()
        for view in self.views.values():
            view.end("the edge was given a new plan")

    def now(self) -> float:
        return (monotonic() - self._began) * self.speedup

    def start_view(self, video: int, seed: int, name: str | None = None) -> ServedView:
        """Start a view, or start afresh the one of this name: the same seed gives the same quality."""
        if name in self.views:
            self.end_view(self.views[name])
        number = self._views_started
        self._views_started += 1
        try:
            quality = self.dispatcher.arrive(self.now(), number, video, seed)
        except Exception as error:
            raise ViewFailed(self._blame_rule(error)) from None
        name = name or f"{video}-{quality}-{seed}-{number}"
        view = ServedView(number, name, self.catalog.videos[video], quality, self.memory)
        self.views[name] = self._fetching[number] = view
        self._most_views = max(self._most_views, len(self.views))
        self.dispatch()
        return view

    def end_view(self, view: ServedView, failure: str | None = None) -> None:
        """Free a view's streams and chunks. A failed one is kept a while, to tell its viewer why."""
        view.end(failure)
        if failure is None:
            self.views.pop(view.name, None)
        if self._fetching.pop(view.number, None):
            for stream in self.dispatcher.leave(self.now(), view.number):
                self.links[stream].close()
                self.links[stream].open()
            self.dispatch()

    def segment_complete(self, view: ServedView, segment: int) -> None:
        view.complete(segment, self.speedup)
        if view.awaited:
            return
        del self._fetching[view.number]
        stall_s = max(0.0, view.worst_lag_s - self.startup_s)
        self._last_done_at = monotonic()
        self._views_completed += 1
        self._total_stall_s += stall_s
        self.recent_stalls_s[view.name] = stall_s
        if len(self.recent_stalls_s) > _REMEMBERED_STALLS:
            del self.recent_stalls_s[next(iter(self.recent_stalls_s))]

    def dispatch(self) -> None:
        """Give idle streams their work, and fail the views that can't be completed."""
        try:
            work = self.dispatcher.assign(self.now())
        except Exception as error:
            self._fail_all(self._blame_rule(error))
            return
        for stream, fetch in work:
            view = self._fetching[fetch.view]
            delivery, rendition = _Delivery(self, stream, view, fetch), view.rendition
            sizes = rendition.chunk_bytes[fetch.first : fetch.first + fetch.count]
            pack, offset = rendition.packs[delivery.chunk_number], rendition.offsets[fetch.first]
            self.links[stream].fetch(pack, offset, sizes, delivery, view.arrived_at)
        for number, reason in self.dispatcher.take_failures():
            if number in self._fetching:
                self.end_view(self._fetching[number], reason)

    def stream_broke(self, server: int, reason: str) -> None:
        self._server_news(server, reason)
        self._watches[server].doubt()

    def report(self) -> dict[str, Any]:
        return {
            "label": self.label,
            "down": sorted(self._down),
            "views_open": len(self.views),
            "most_views_open": self._most_views,
            "views_started": self._views_started,
            "views_completed": self._views_completed,
            "total_stall_s": self._total_stall_s,
            "active_s": self._last_done_at - self._metered_from,
            "streams_fetching": sum(link.is_fetching for link in self.links.values()),
            "chunk_memory_bytes": self.memory.held_bytes,
            "spooled_bytes": self.memory.spooled_bytes,
            "troubles": [[kind, server, count] for (kind, server), count in self.troubles.items()],
            "streams": [
                {"server": stream.server, "stream": stream.index, **asdict(link.meter)}
                for stream, link in self.links.items()
            ],
            **self._strain.report(),
        }

    def reset_meters(self) -> None:
        for link in self.links.values():
            link.meter = Meter()
        self._metered_from = self._last_done_at = monotonic()
        self._strain.close()
        self._strain = Strain()

    def _server_news(self, server: int, trouble: str | None) -> None:
        if (trouble is not None) == (server in self._down):
            return
        links = [link for stream, link in self.links.items() if stream.server == server]
        if trouble is None:
            logging.warning("cache-%d is back", server)
            del self._down[server]
            for link in links:
                link.open()
            self.dispatcher.server_up(self.now(), server)
        else:
            logging.warning("cache-%d %s", server, trouble)
            self._down[server] = trouble
            self.troubles["outage", server] += 1
            for link in links:
                link.close()
            self.dispatcher.server_down(self.now(), server)
        self.dispatch()

    def _blame_rule(self, error: Exception) -> str:
        logging.error("the routing rule failed", exc_info=error)
        return f"the routing rule failed: {error}"

    def _fail_all(self, reason: str) -> None:
        views, self._fetching = self._fetching, {}
        for link in self.links.values():
            link.close()
        for view in views.values():
            view.end(reason)
            self.dispatcher.leave(self.now(), view.number)

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_S)
            for link in self.links.values():
                link.check_alive()
            for view in [view for view in self.views.values() if view.is_abandoned()]:
                self.end_view(view)


class _Delivery:
    """Takes one fetch's chunks from a stream to their view."""

    __slots__ = ("_engine", "_segment", "_stream", "_view", "chunk_number")

    def __init__(self, engine: Engine, stream: Stream, view: ServedView, fetch: Fetch) -> None:
        self._engine, self._stream, self._view, self._segment = engine, stream, view, fetch.first
        self.chunk_number = view.rendition.servers.index(stream.server)

    def on_chunk(self, chunk: bytes) -> None:
        engine, view, segment = self._engine, self._view, self._segment
        self._segment += 1
        if not engine.codec.is_sound(chunk, self.chunk_number, segment_tag(view.rendition.packs, segment)):
            pack = view.rendition.packs[self.chunk_number]
            logging.warning("cache-%d: chunk %d of %s is corrupt", self._stream.server, segment, pack)
            engine.troubles["corrupt", self._stream.server] += 1
            engine.dispatcher.rejected(engine.now(), self._stream)
        else:
            is_last_needed = engine.dispatcher.delivered(engine.now(), self._stream)
            try:
                if view.awaits(segment):
                    view.chunks.add(segment, chunk)
            except OSError as error:
                engine.end_view(view, f"the edge could not spool a chunk to disk: {error}")
            else:
                if is_last_needed:
                    engine.segment_complete(view, segment)
        engine.dispatch()

    def on_refused(self) -> None:
        self._engine.troubles["missing", self._stream.server] += 1
        self._engine.dispatcher.refused(self._engine.now(), self._stream)
        self._engine.dispatch()

    def on_broken(self, reason: str) -> None:
        self._engine.stream_broke(self._stream.server, reason)
