"""The controller's requests: one JSON object a line, on a Unix socket that only the edge's user can open."""

import asyncio
import importlib
import json
import logging
import os
import sys
import time
from pathlib import Path
from typing import Any

from testbed.hosts.edge.catalog import ServedCatalog
from testbed.hosts.edge.engine import Engine
from testbed.hosts.edge.relay import SOCKET
from testbed.hosts.edge.streams.link import Link, open_all
from testbed.hosts.edge.streams.probes import time_chunks, time_handshakes
from testbed.hosts.edge.views.store import Memory
from testbed.hosts.edge.warming import warm
from testbed.hosts.resources import memory_bytes
from testbed.hosts.rule_files import write_rule_files

_LONGEST_REQUEST_BYTES = 1 << 30
_RULES = Path("rules")
# Of the memory left at the start. The rest is for sockets' buffers, decoding and the allocator's slack.
_CHUNK_SHARE = 0.6


class Control:
    def __init__(self, config: dict[str, Any]) -> None:
        self.engine: Engine | None = None
        self._servers = config["servers"]
        self._proxy = f"http://{config['address']}:{config.get('proxy_port')}"
        self._catalog = ServedCatalog(Path(config["manifest"]))
        self._memory = Memory(int(_CHUNK_SHARE * (config["memory_mb"] * 1e6 - memory_bytes("VmRSS"))))

    async def listen(self) -> asyncio.AbstractServer:
        Path(SOCKET).unlink(missing_ok=True)
        umask = os.umask(0o177)
        try:
            return await asyncio.start_unix_server(self._serve, SOCKET, limit=_LONGEST_REQUEST_BYTES)
        finally:
            os.umask(umask)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while line := await reader.readline():
            try:
                request = json.loads(line)
                answer = {"result": await getattr(self, f"do_{request.pop('verb')}")(**request)}
            except Exception as error:
                logging.exception("a control request failed")
                answer = {"error": str(error) or repr(error)}
            if writer.is_closing():
                return
            writer.write(json.dumps(answer).encode() + b"\n")
        writer.close()

    async def do_load(self, rule_files: dict[str, str], **setting: Any) -> dict[str, Any]:
        """Run a new plan: its `label`, `table`, `routing`, `speedup`, `bytes_per_s` and `paced` servers.

        `fetch_ahead`, in segments, is for adaptive views. `networks` has, for each server, None or what the
        edge is to apply: any of `round_trip_s`, `jitter_s`, and `trace` as pairs of a length and a share of
        the full rate. Times are playback seconds. The edge paces such a server, whatever `paced` says.
        """
        _install_rule(rule_files)
        engine = Engine(self._catalog, self._servers, self._memory, setting)
        if self.engine:
            self.engine.close()
        self.engine = engine
        self._memory.views = self._memory.spooled_bytes = self._memory.discarded_bytes = 0
        await engine.fetcher.connect()
        return engine.report()

    async def do_report(self) -> dict[str, Any] | None:
        return self.engine.report() if self.engine else None

    async def do_start(self) -> None:
        """The clients are about to start: measure from here."""
        await self._running().fetcher.connect()
        self._running().reset_meters()
        await self.do_start_traces()

    async def do_start_traces(self, epoch_s: float | None = None) -> None:
        """Play the servers' rate traces from their beginning: now, or from this time by the host's clock."""
        ahead_s = 0.0 if epoch_s is None else epoch_s - time.time()
        self._running().fetcher.start_traces(time.monotonic() + ahead_s)

    async def do_views(self) -> list[dict[str, Any]]:
        """The record of each view that the edge remembers."""
        return self._running().views.records()

    async def do_qualities(self) -> list[list[int]]:
        """The seeds of the views that were given one quality since `start`, and those qualities."""
        return self._running().take_qualities()

    async def do_warm(self, segments: list[list[int]]) -> None:
        """Put these in the proxy's cache. Each is a video, a quality and the segment's number."""

        def path(video: int, quality: int, number: int) -> str:
            served = self._catalog.videos[video]
            return f"{served.shared_folder(video, quality)}/{number}.{served.renditions[quality].extension}"

        await warm(self._proxy, [path(*segment) for segment in segments])

    async def do_set_rates(self, server: int, bytes_per_s: list[float]) -> None:
        for stream, link in self._running().fetcher.links.items():
            if stream.server == server:
                link.bytes_per_s = bytes_per_s[stream.index]

    async def do_time_chunks(
        self,
        sizes: list[int],
        single: bool,
        seconds: float,
        least: int,
        round_trips_s: list[float] | None = None,
    ) -> list[dict[str, Any]]:
        """Time chunks of each size on every live stream at once, with no rate trace.

        `round_trips_s` has each server's round trip in real seconds, to be kept out of the times.
        """

        async def time_link(server: int, stream: int, link: Link) -> dict[str, Any]:
            runs, round_trip_s = [], round_trips_s[server] if round_trips_s else 0.0
            if largest := self._catalog.largest_pack(server):
                pack, pack_bytes = largest
                for size in (round(size * min(1, pack_bytes / max(sizes))) for size in sizes):
                    await open_all([link])
                    run = [size] * (1 if single else pack_bytes // size)
                    try:
                        times_s = await time_chunks(link, pack, run, seconds, least, round_trip_s)
                    except ConnectionError as error:
                        raise ConnectionError(f"cache-{server} {error}") from None
                    runs.append({"bytes": size, "times_s": times_s})
            return {"server": server, "stream": stream, "runs": runs}

        fetcher = self._running().fetcher
        fetcher.start_traces(None)
        try:
            return await asyncio.gather(*(time_link(*stream, link) for stream, link in fetcher.links.items()))
        finally:
            fetcher.start_traces(time.monotonic())

    async def do_time_handshakes(self, servers: list[int], count: int) -> list[list[float]]:
        """For each of these servers, on its first stream's port. None are timed where the edge delays."""
        paths = self._running().fetcher.paths

        async def time_server(server: int) -> list[float]:
            if server in paths and paths[server].is_delayed:
                return []
            cache = self._servers[server]
            return await time_handshakes(cache["address"], cache["ports"][0], count)

        return await asyncio.gather(*map(time_server, servers))

    def _running(self) -> Engine:
        if self.engine is None:
            raise RuntimeError("the edge has no plan yet")
        return self.engine


def _install_rule(files: dict[str, str]) -> None:
    """Put a user's routing rule on the path, and forget every earlier one."""
    packages = {path.name.removesuffix(".py") for path in _RULES.glob("*")}
    write_rule_files(_RULES, files)
    packages |= {Path(name).parts[0].removesuffix(".py") for name in files}
    for module in [module for module in sys.modules if module.partition(".")[0] in packages]:
        del sys.modules[module]
    if files:
        # Cached bytecode is judged by the second, and would hide a quick edit.
        sys.dont_write_bytecode = True
        sys.path_importer_cache.clear()
        importlib.invalidate_caches()
