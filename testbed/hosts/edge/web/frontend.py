"""The edge's URLs: plain HLS, and a page that plays it. They are described in docs/reference/players.md."""

import mimetypes
import re
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from aiohttp import web

from testbed.hosts.edge.catalog import Rendition
from testbed.hosts.edge.engine import Engine
from testbed.hosts.edge.views.served import ViewFailed, ViewName
from testbed.hosts.edge.web import cmcd
from testbed.hosts.edge.web.playlists import master_playlist, shared_master_playlist
from testbed.hosts.edge.web.responses import (
    CACHED,
    METHODS,
    UNCACHED,
    allow_any_origin,
    as_json,
    options,
    ranged,
    refusal,
)

_PLAYLIST = "application/vnd.apple.mpegurl"
# The host's own table of types may lack these, or take .ts for TypeScript.
_MEDIA_TYPES = {".m3u8": _PLAYLIST, ".ts": "video/mp2t", ".m4s": "video/mp4", ".mp4": "video/mp4"}
_MASTER = re.compile(r"/videos/([0-9]{1,9})/(master|adaptive)\.m3u8")
_IN_VIEW = re.compile(
    r"/views/([0-9]{1,9}-(?:[0-9]{1,3}|a)-[0-9]{1,16}-[0-9]{1,16})/(?:([0-9]{1,3})/)?(\w{1,9})\.(\w+)",
    re.ASCII,
)
_SHARED = re.compile(r"(/views/([0-9]{1,9})-([0-9]{1,3})-shared-\w+)/(\w{1,9})\.(\w+)", re.ASCII)
_SEED = re.compile(r"[0-9]{1,16}")
_PLAYER = Path(__file__).parent.with_name("player")


class Frontend:
    """Answers every request, from whichever engine is running."""

    def __init__(self, static: Path, engine: Callable[[], Engine | None], has_proxy: bool) -> None:
        self._engine, self._has_proxy = engine, has_proxy
        # Only files listed here are served: no path from a request reaches the file system.
        self._files = dict.fromkeys(("/", "/index.html", "/player", "/player/"), _PLAYER / "index.html")
        for prefix, folder in (("/player/", _PLAYER), ("/static/", static)):
            files = (path for path in folder.rglob("*") if path.is_file())
            self._files.update({prefix + path.relative_to(folder).as_posix(): path for path in files})

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            response = await self._answer(request)
        except ViewFailed as failure:
            response = refusal(502, str(failure))
        allow_any_origin(request, response)
        return response

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.method == "OPTIONS":
            return options()
        if request.method not in ("GET", "HEAD"):
            return refusal(405, f"only {METHODS} are served", {"Allow": METHODS})
        path, engine = request.raw_path, self._engine()
        if not (match := _IN_VIEW.fullmatch(path)):  # a segment's URL seldom needs the cost of parsing
            match = _IN_VIEW.fullmatch(path := request.path)
        if path == "/health":
            return web.Response(text="ok\n")
        if engine is None:
            return refusal(503, "the edge has no plan yet: run `testbed deploy`")
        if match:
            name, variant, stem, extension = match.groups()
            return await _serve_in_view(engine, request, _view_name(name), variant, stem, extension)
        if match := _MASTER.fullmatch(path):
            is_shared = self._has_proxy or request.query.get("shared") == "1"
            return _serve_master(engine, request, int(match[1]), match[2] == "adaptive", is_shared)
        if match := _SHARED.fullmatch(path):
            return await _serve_shared(
                engine, request, match[1], int(match[2]), int(match[3]), match[4], match[5]
            )
        if path == "/catalog.json":
            names = [video.name for video in engine.catalog.videos]
            return as_json({"videos": names, "startup_s": engine.fetcher.table.startup_s})
        if file := self._files.get(path):
            kind = _MEDIA_TYPES.get(file.suffix) or mimetypes.guess_type(file)[0]
            return web.FileResponse(file, headers={"Content-Type": kind or "application/octet-stream"})
        return refusal(404, "not found")


@lru_cache(maxsize=4096)
def _view_name(text: str) -> ViewName:
    video, quality, seed, serial = text.split("-")
    return ViewName(int(video), None if quality == "a" else int(quality), int(seed), int(serial))


def _serve_master(
    engine: Engine, request: web.BaseRequest, video: int, is_adaptive: bool, is_shared: bool
) -> web.Response:
    if video >= len(engine.catalog.videos):
        return refusal(404, "no such video")
    seed = request.query.get("seed")
    if seed and not _SEED.fullmatch(seed):
        return refusal(400, "seed must be a whole number of up to 16 digits")
    if request.method == "HEAD":
        return web.Response(content_type=_PLAYLIST, headers=UNCACHED)
    # JMeter's HLS plugin never comes to the end of a video whose separate audio is the default.
    has_default_audio = request.query.get("audio") != "optional"
    if is_shared:
        drawn = engine.views.shared.welcome(video, int(seed) if seed else None)
        quality = None if is_adaptive else drawn
        text = shared_master_playlist(engine.catalog.videos[video], video, quality, has_default_audio)
    else:
        view = engine.views.welcome(video, int(seed) if seed else None, is_adaptive, request.transport)
        quality, text = view.name.quality, master_playlist(view.video, view.name, has_default_audio)
    if seed:
        engine.note_quality(int(seed), quality)
    return web.Response(body=text.encode(), content_type=_PLAYLIST, headers=UNCACHED)


async def _serve_shared(
    engine: Engine, request: web.BaseRequest, folder: str, video: int, quality: int, stem: str, extension: str
) -> web.StreamResponse:
    """Only segments may be cached, so that a cache holds nothing else."""
    videos = engine.catalog.videos
    is_known = video < len(videos) and quality < len(videos[video].renditions)
    if not is_known or folder != videos[video].shared_folder(video, quality):
        return refusal(404, "no such video: ask for its master playlist again")
    rendition = videos[video].renditions[quality]
    if (stem, extension) == ("media", "m3u8"):
        return web.Response(body=rendition.playlist.encode(), content_type=_PLAYLIST, headers=UNCACHED)
    if (stem, extension) == ("stall", "json"):  # the edge does not see the hits
        return as_json({"stall_s": None})
    if not stem.isdigit() or int(stem) >= len(rendition.chunk_bytes) or extension != rendition.extension:
        return refusal(404, "no such segment")
    if request.method == "HEAD":
        return web.Response(content_type=rendition.content_type, headers={"Accept-Ranges": "bytes"})
    chunks = await engine.views.shared.fetch(
        video, quality, int(stem), cmcd.seed(request), cmcd.due_in_s(request)
    )
    response, _ = ranged(request, engine.fetcher.codec.decode(chunks), rendition.content_type, engine.memory)
    if response.status < 300:
        response.headers.update(CACHED)
    return response


async def _serve_in_view(
    engine: Engine, request: web.BaseRequest, name: ViewName, variant: str | None, stem: str, extension: str
) -> web.StreamResponse:
    """An adaptive view has a folder for each quality, and any other has its one quality in its name."""
    videos = engine.catalog.videos
    quality = name.quality if variant is None else int(variant)
    if name.video >= len(videos) or (quality or 0) >= len(videos[name.video].renditions):
        return refusal(404, "no such view")
    if extension == "json" and stem in ("stall", "view"):
        return _serve_record(engine, name, stem)
    if quality is None or (variant and name.quality is not None):
        return refusal(404, "not found")
    rendition = videos[name.video].renditions[quality]
    if (stem, extension) == ("media", "m3u8"):
        if view := engine.views.find(name):
            view.seen_on(request.transport)
            view.has_playlist = True
        return web.Response(body=rendition.playlist.encode(), content_type=_PLAYLIST)
    if not stem.isdigit() or int(stem) >= len(rendition.chunk_bytes) or extension != rendition.extension:
        return refusal(404, "no such segment")
    return await _serve_segment(engine, request, name, rendition, int(stem), quality)


def _serve_record(engine: Engine, name: ViewName, stem: str) -> web.Response:
    view = engine.views.find(name)
    if stem == "stall":
        return as_json({"stall_s": view.playhead.stall_s if view and view.has_ended else None})
    return as_json(view.record()) if view else refusal(404, "the edge has no record of this view")


async def _serve_segment(
    engine: Engine, request: web.BaseRequest, name: ViewName, rendition: Rendition, segment: int, quality: int
) -> web.StreamResponse:
    if request.method == "HEAD":  # with no length, which only fetching the segment would tell
        return web.Response(content_type=rendition.content_type, headers={"Accept-Ranges": "bytes"})
    view = engine.views.watch(name)
    view.seen_on(request.transport)
    chunks = await view.wait_for((segment, quality), cmcd.due_in_s(request))
    response, is_to_the_end = ranged(
        request, engine.fetcher.codec.decode(chunks), rendition.content_type, engine.memory
    )
    if is_to_the_end:
        engine.views.sent(view, segment, quality)
    else:
        view.not_sent((segment, quality))
    return response
