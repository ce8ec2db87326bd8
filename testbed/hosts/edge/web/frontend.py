"""The edge's public face: plain HLS, and a page that plays it."""

import json
import mimetypes
import random
import re
from collections.abc import Callable
from pathlib import Path

from aiohttp import web

from testbed.hosts.edge.engine import Engine
from testbed.hosts.edge.views.served import ServedView, ViewFailed

_PLAYLIST = "application/vnd.apple.mpegurl"
_UNCACHED = {"Cache-Control": "no-store"}
_MASTER = re.compile(r"/videos/([0-9]{1,9})/master\.m3u8(?:\?(?:seed=([0-9]{1,16})\b)?.*)?")
# A view's name holds its video, quality and seed, so it can be taken up again after a pause or a seek.
_IN_VIEW = re.compile(
    r"/views/(([0-9]{1,9})-([0-9]{1,3})-([0-9]{1,16})-[0-9]{1,16})/([0-9]{1,9}|media|stall)\.\w+"
)
_PLAYER = Path(__file__).parent.with_name("player")


class Frontend:
    def __init__(self, static: Path, engine: Callable[[], Engine | None]) -> None:
        self._engine = engine
        # Only files listed here are served: no path from a request reaches the file system.
        self._files = {"/": _PLAYER / "index.html"}
        for prefix, folder in (("/player/", _PLAYER), ("/static/", static)):
            files = (path for path in folder.rglob("*") if path.is_file())
            self._files.update({prefix + path.relative_to(folder).as_posix(): path for path in files})

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD"):
            return _refusal(405, "only GET and HEAD are served")
        path, engine = request.raw_path, self._engine()
        if path == "/health":
            return web.Response(text="ok\n")
        if engine is None:
            return _refusal(503, "the edge has no plan yet: run `testbed deploy`")
        try:
            if match := _IN_VIEW.fullmatch(path):
                return await _serve_view(engine, request, *match.groups())
            if match := _MASTER.fullmatch(path):
                return _serve_master(engine, request, int(match[1]), match[2])
        except ViewFailed as failure:
            return _refusal(502, str(failure))
        if request.path == "/catalog.json":
            names = [video.name for video in engine.catalog.videos]
            return _json({"videos": names, "startup_s": engine.startup_s})
        if file := self._files.get(request.path):
            kind = "video/mp2t" if file.suffix == ".ts" else mimetypes.guess_type(file)[0]
            return web.FileResponse(file, headers={"Content-Type": kind or "application/octet-stream"})
        return _refusal(404, "not found")


def _serve_master(engine: Engine, request: web.BaseRequest, video: int, seed: str | None) -> web.Response:
    if video >= len(engine.catalog.videos):
        return _refusal(404, "no such video")
    if request.method == "HEAD":
        return web.Response(content_type=_PLAYLIST, headers=_UNCACHED)
    view = engine.start_view(video, int(seed) if seed else random.getrandbits(53))
    view.seen_on(request.transport)
    head = view.rendition.master_head
    if request.query.get("audio") == "optional":  # JMeter's HLS plugin never ends on default audio
        head = head.replace("DEFAULT=YES", "DEFAULT=NO", 1)
    text = f"{head}/views/{view.name}/media.m3u8\n"
    return web.Response(body=text.encode(), content_type=_PLAYLIST, headers=_UNCACHED)


async def _serve_view(
    engine: Engine, request: web.BaseRequest, name: str, video: str, quality: str, seed: str, part: str
) -> web.Response:
    try:
        rendition = engine.catalog.videos[int(video)].renditions[int(quality)]
    except IndexError:
        return _refusal(404, "no such view")
    if part == "media":
        if known := engine.views.get(name):
            known.seen_on(request.transport)
        return web.Response(body=rendition.playlist.encode(), content_type=_PLAYLIST)
    if part == "stall":
        return _json({"stall_s": engine.recent_stalls_s.get(name)})
    segment = int(part)
    if segment >= len(rendition.chunk_bytes):
        return _refusal(404, "no such segment")
    if request.method == "HEAD":
        return web.Response(content_type=rendition.content_type)
    chunks = None
    while chunks is None:
        view = _view_holding(engine, name, segment, int(video), int(seed))
        if view.rendition is not rendition:
            engine.end_view(view)
            return _refusal(410, "the plan has changed: load the master playlist again")
        view.seen_on(request.transport)
        chunks = await view.take(segment)
    if not view.unsent:
        engine.end_view(view)
    return web.Response(body=engine.codec.decode(chunks), content_type=rendition.content_type)


def _view_holding(engine: Engine, name: str, segment: int, video: int, seed: int) -> ServedView:
    view = engine.views.get(name)
    if view is None or (view.was_sent(segment) and view.failure is None):
        return engine.start_view(video, seed, name)
    return view


def _json(value: object) -> web.Response:
    return web.Response(text=json.dumps(value), content_type="application/json", headers=_UNCACHED)


def _refusal(status: int, reason: str) -> web.Response:
    # The reason goes in the status line too, because that is all that a JTL keeps.
    phrase = " ".join(reason.split()).encode("ascii", "replace").decode()[:200]
    return web.Response(status=status, reason=phrase, text=reason + "\n")
