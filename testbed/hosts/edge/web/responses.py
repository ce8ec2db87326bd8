"""What HTTP asks of any server: ranges, preflights and refusals."""

import json
import re

from aiohttp import web

from testbed.hosts.edge.views.store import Memory
from testbed.hosts.edge.web.sending import SegmentResponse

METHODS = "GET, HEAD, OPTIONS"
UNCACHED = {"Cache-Control": "no-store"}
CACHED = {"Cache-Control": "public, max-age=31536000, immutable"}
_RANGE = re.compile(r"bytes=([0-9]{0,18})-([0-9]{0,18})", re.IGNORECASE)


def allow_any_origin(request: web.BaseRequest, response: web.StreamResponse) -> None:
    """Let a page from anywhere read this. The edge has no secrets, and takes no orders over HTTP."""
    response.headers["Access-Control-Allow-Origin"] = "*"
    if "Origin" in request.headers:
        response.headers.update({"Access-Control-Expose-Headers": "*", "Timing-Allow-Origin": "*"})


def options() -> web.Response:
    """The answer to OPTIONS, which a browser sends before a request with CMCD in its headers."""
    allowed = {"Access-Control-Allow-Methods": METHODS, "Access-Control-Allow-Headers": "*"}
    return web.Response(status=204, headers={"Allow": METHODS, "Access-Control-Max-Age": "86400", **allowed})


def ranged(
    request: web.BaseRequest, body: bytes, content_type: str, memory: Memory
) -> tuple[web.StreamResponse, bool]:
    """The body or the range of it that was asked for, and whether that takes in its last byte."""
    headers, size = {"Content-Type": content_type, "Accept-Ranges": "bytes"}, len(body)
    if "Range" not in request.headers:
        return SegmentResponse(200, headers, body, memory), True
    # HTTP lets a server ignore any range. With no validators, If-Range can never match.
    asked = _RANGE.fullmatch(request.headers["Range"])
    first, last = asked.groups() if asked and "If-Range" not in request.headers else ("", "")
    if not (first or last) or (first and last and int(last) < int(first)):
        return SegmentResponse(200, headers, body, memory), True
    start = int(first) if first else max(0, size - int(last))
    stop = min(size, int(last) + 1) if first and last else size
    if start >= size:
        return refusal(416, "the range lies past the end", {"Content-Range": f"bytes */{size}"}), False
    headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
    return SegmentResponse(206, headers, memoryview(body)[start:stop], memory), stop == size


def as_json(value: object) -> web.Response:
    return web.Response(text=json.dumps(value), content_type="application/json", headers=UNCACHED)


def refusal(status: int, reason: str, headers: dict[str, str] | None = None) -> web.Response:
    """An error. The reason goes in the status line too, because that is all that a JTL keeps."""
    phrase = " ".join(reason.split()).encode("ascii", "replace").decode()[:200]
    return web.Response(status=status, reason=phrase, text=reason + "\n", headers=headers)
