"""The rules of a scenario that span several keys."""

import math
import os
from collections.abc import Iterator

from testbed.scenario import limits
from testbed.scenario.network import network_problems
from testbed.scenario.proxy import proxy_problems
from testbed.scenario.tables import Catalog, Document, Video
from testbed.scenario.viewers import viewer_problems

_LENGTH_KEYS = ("duration_s", "pareto", "source", "sizes")


def segment_count(duration_s: float, segment_s: float) -> int:
    # Rounded first, or 2.1 s would be eight segments of 0.3 s.
    return max(1, math.ceil(round(duration_s / segment_s, 9)))


def problems(document: Document) -> Iterator[str]:
    """What is wrong, each as a message that names the key, its value and the fix."""
    n, k = document.code.n, document.code.k
    servers = sum(entry.count for entry in document.servers)
    if k > n:
        yield f"code.k = {k} is above code.n = {n}. A segment is rebuilt from k of its n chunks: lower k."
    if servers > limits.SERVERS:
        yield f"servers: the counts add up to {servers:,}, over the limit of {limits.SERVERS}. Lower them."
    if n > servers:
        yield (
            f"code.n = {n} is above the number of servers, {servers}. "
            "Each chunk needs a server of its own: lower n, or add servers."
        )
    for key in ("caches", "edges", "clients"):
        if document.provider.kind == "ssh" and not getattr(document.provider, key):
            yield f'provider.{key} is missing, or empty. List the machines, as in {key} = ["node1"].'
    for number, server in enumerate(document.servers):
        yield from network_problems(f"servers[{number}].network", server.network)
    yield from _catalog_problems(document.catalog)
    yield from viewer_problems(document.viewers)
    yield from proxy_problems(document.proxy, document.edges.fetch_ahead_segments)
    for number, video in enumerate(document.catalog.videos):
        key = f"catalog.videos[{number}]"
        yield from _length_problems(key, video, document.playback.segment_s)
        yield from _file_problems(key, video)
        if video.placement is not None:
            yield from _placement_problems(
                f"{key}.placement = {video.placement[:40]}", video.placement, n, servers
            )


def _catalog_problems(catalog: Catalog) -> Iterator[str]:
    ladder = sorted(set(catalog.bitrates_mbps))
    if catalog.bitrates_mbps != ladder:
        yield f"catalog.bitrates_mbps = {catalog.bitrates_mbps} must be in rising order. Write {ladder}."
    if (videos := sum(video.count for video in catalog.videos)) > limits.VIDEOS:
        yield (
            f"catalog.videos: the counts add up to {videos:,}, "
            f"over the limit of {limits.VIDEOS:,}. Lower them."
        )
    if catalog.zipf is not None and len({video.rate_per_s for video in catalog.videos}) > 1:
        yield (
            f"catalog.zipf = {catalog.zipf:g} sets each video's share of the requests, but their "
            "rate_per_s differ. Give them all the same one, which becomes the mean, or remove zipf."
        )
    if catalog.size_scale not in (None, 1) and any(video.source for video in catalog.videos):
        yield (
            f"catalog.size_scale = {catalog.size_scale:g} cannot shrink a video that has a source, "
            "since real video keeps its bytes. Remove size_scale."
        )


def _length_problems(key: str, video: Video, segment_s: float) -> Iterator[str]:
    given = [name for name in _LENGTH_KEYS if getattr(video, name) is not None]
    if not given:
        yield f"{key} has no length. Add one of: {', '.join(_LENGTH_KEYS)}."
    if len(given) > 1:
        yield f"{key} has both {given[0]} and {given[1]}, and each sets the length. Remove {given[0]}."
    name, longest_s = (
        ("pareto.max_s", video.pareto.max_s) if video.pareto else ("duration_s", video.duration_s)
    )
    if longest_s and (segments := segment_count(longest_s, segment_s)) > limits.SEGMENTS:
        yield (
            f"{key}.{name} = {longest_s:.10g} makes {segments:,} segments of {segment_s:g} s, "
            f"over the limit of {limits.SEGMENTS:,}. Shorten the video, or raise playback.segment_s."
        )
    if video.pareto and video.pareto.max_s <= video.pareto.scale_s:
        yield (
            f"{key}.pareto.max_s = {video.pareto.max_s:g} is not above scale_s = {video.pareto.scale_s:g}, "
            "which is the shortest length. Raise max_s."
        )


def _file_problems(key: str, video: Video) -> Iterator[str]:
    for name, path in (("source", video.source), ("sizes", video.sizes)):
        if path is None or os.path.isfile(path):
            continue
        if os.path.isdir(path):
            yield f"{key}.{name}: {path} is a folder. Name a file in it, such as its master playlist."
        yield f"{key}.{name}: there is no file {path}. A relative path starts from the scenario's folder."


def _placement_problems(setting: str, placement: list[int], n: int, servers: int) -> Iterator[str]:
    if len(placement) != n:
        yield f"{setting} has {len(placement)} servers, but code.n = {n}. List exactly {n}."
    for server in placement:
        if not 0 <= server < servers:
            yield f"{setting} names server {server}. Servers are numbered from 0 to {servers - 1}."
        if placement.count(server) > 1:
            yield f"{setting} names server {server} twice. List {n} different servers."
