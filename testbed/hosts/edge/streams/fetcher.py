"""Drives the dispatcher with real streams and the real clock, and takes chunks to their views."""

import logging
from collections import Counter
from functools import partial
from time import monotonic
from typing import Any, Protocol

from optimizer.routing.adaptive import AdaptiveDispatcher
from optimizer.routing.table import Fetch, RoutingTable, Stream
from testbed.hosts.codec import Codec, segment_tag
from testbed.hosts.edge.catalog import ServedVideo
from testbed.hosts.edge.streams.cache_watch import Watch
from testbed.hosts.edge.streams.link import Link, open_all
from testbed.hosts.edge.streams.network_path import NetworkPath

Part = tuple[int, int]  # a segment, and its quality


class Consumer(Protocol):
    """A view that chunks are being fetched for."""

    video: ServedVideo
    wanted_since: float  # when it last gave the dispatcher work, by `monotonic`

    def add_chunk(self, part: Part, server: int, chunk: bytes) -> None: ...

    def drop(self, part: Part) -> None:
        """The dispatcher has given up a segment that was fetched ahead."""

    def fail(self, reason: str) -> None:
        """The view can't go on. It must call `Fetcher.stop`."""


class Fetcher:
    """All the streams of one plan."""

    def __init__(self, codec: Codec, servers: list[Any], setting: dict[str, Any]) -> None:
        """`setting` is the body of the `load` request: see control.py."""
        self.table = table = RoutingTable.from_json(setting["table"])
        self.codec = codec
        self.speedup: float = setting["speedup"]
        self.dispatcher = AdaptiveDispatcher(
            table, setting["routing"], setting.get("fetch_ahead", 0), self._drop
        )
        self.paths = {
            server: NetworkPath(network, self.speedup, seed=server)
            for server, network in enumerate(setting.get("networks", ()))
            if network
        }
        self.links = {
            Stream(server, index): Link(
                servers[server]["address"],
                port,
                rate,
                setting["paced"][server],
                self.paths.get(server),
                table.links[server]["round_trip_s"] / self.speedup,
            )
            for server, rates in enumerate(setting["bytes_per_s"])
            for index, (port, rate) in enumerate(zip(servers[server]["ports"], rates, strict=False))
            if rate > 0
        }
        self.consumers: dict[int, Consumer] = {}
        self.down: dict[int, str] = {}
        self.troubles: Counter[tuple[str, int]] = Counter()
        self.unwanted_bytes = 0  # of chunks that were on their way when they were given up
        self._began = self.last_chunk_at = monotonic()
        self._watches = [
            Watch(server["address"], server["ports"][0], partial(self._server_news, number))
            for number, server in enumerate(servers)
        ]

    async def connect(self) -> None:
        """Open every stream, and learn which servers are up."""
        await open_all(list(self.links.values()))
        for watch in self._watches:
            await watch.first_answer.wait()

    def close(self) -> None:
        for watch in self._watches:
            watch.close()
        self.fail_all("the edge was given a new plan")

    def now(self) -> float:
        """The dispatcher's clock, in playback seconds."""
        return (monotonic() - self._began) * self.speedup

    def start_traces(self, at: float | None) -> None:
        """Play the servers' rate traces from this time by `monotonic`. None holds them at the full rate."""
        for path in self.paths.values():
            path.trace_began = at
        for link in self.links.values():
            link.follow_trace()

    def stop(self, view: int) -> None:
        """Free a view's streams and its place in every queue. Call `dispatch` afterwards."""
        if view in self.consumers:
            for stream in self.dispatcher.leave(self.now(), view):
                self.links[stream].close()
                self.links[stream].open()
            del self.consumers[view]

    def dispatch(self) -> None:
        """Give the streams their work, and fail the views that can't be completed."""
        while failures := self.dispatcher.take_failures():
            for view, reason in failures:
                if view in self.consumers:
                    self.consumers[view].fail(reason)
        for stream, fetch in self.dispatcher.assign(self.now()):
            consumer = self.consumers[fetch.view]
            delivery = _Delivery(self, stream, consumer, fetch)
            rendition = delivery.rendition
            sizes = rendition.chunk_bytes[fetch.first : fetch.first + fetch.count]
            pack, offset = rendition.packs[delivery.chunk_number], rendition.offsets[fetch.first]
            self.links[stream].fetch(pack, offset, sizes, delivery, consumer.wanted_since)

    def fail_all(self, reason: str) -> None:
        """End every fetch for good."""
        for consumer in list(self.consumers.values()):
            consumer.fail(reason)
        for link in self.links.values():
            link.close()

    def stream_broke(self, server: int, reason: str) -> None:
        self._server_news(server, reason)
        self._watches[server].doubt()

    def _drop(self, view: int, segment: int, quality: int) -> None:
        self.consumers[view].drop((segment, quality))

    def _server_news(self, server: int, trouble: str | None) -> None:
        if (trouble is not None) == (server in self.down):
            return
        links = [link for stream, link in self.links.items() if stream.server == server]
        if trouble is None:
            logging.warning("cache-%d is back", server)
            del self.down[server]
            for link in links:
                link.open()
            self.dispatcher.server_up(self.now(), server)
        else:
            logging.warning("cache-%d %s", server, trouble)
            self.down[server] = trouble
            self.troubles["outage", server] += 1
            for link in links:
                link.close()
            self.dispatcher.server_down(self.now(), server)
        self.dispatch()


class _Delivery:
    """Takes one fetch's chunks from a stream to their view."""

    __slots__ = ("_consumer", "_fetcher", "_quality", "_segment", "_stream", "chunk_number", "rendition")

    def __init__(self, fetcher: Fetcher, stream: Stream, consumer: Consumer, fetch: Fetch) -> None:
        self._fetcher, self._stream, self._consumer = fetcher, stream, consumer
        self._segment, self._quality = fetch.first, fetch.quality
        self.rendition = consumer.video.renditions[fetch.quality]
        self.chunk_number = self.rendition.servers.index(stream.server)

    def on_chunk(self, chunk: bytes) -> None:
        fetcher, stream, segment, packs = self._fetcher, self._stream, self._segment, self.rendition.packs
        self._segment += 1
        dispatcher, now = fetcher.dispatcher, fetcher.now()
        fetcher.last_chunk_at = monotonic()
        if not fetcher.codec.is_sound(chunk, self.chunk_number, segment_tag(packs[0], segment)):
            pack = packs[self.chunk_number]
            logging.warning("cache-%d: chunk %d of %s is corrupt", stream.server, segment, pack)
            fetcher.troubles["corrupt", stream.server] += 1
            dispatcher.rejected(now, stream)
        else:
            is_wanted = dispatcher.is_wanted(stream)
            dispatcher.delivered(now, stream)
            if is_wanted:
                self._consumer.add_chunk((segment, self._quality), stream.server, chunk)
            else:
                fetcher.unwanted_bytes += len(chunk)
        if dispatcher.has_news():
            fetcher.dispatch()

    def on_refused(self) -> None:
        self._fetcher.troubles["missing", self._stream.server] += 1
        self._fetcher.dispatcher.refused(self._fetcher.now(), self._stream)
        self._fetcher.dispatch()

    def on_broken(self, reason: str) -> None:
        self._fetcher.stream_broke(self._stream.server, reason)
