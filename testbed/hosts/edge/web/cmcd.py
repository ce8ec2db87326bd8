"""A player's deadline and session, from the Common Media Client Data (CTA-5004) that it sends."""

import re

from aiohttp import web

# A key, and its value up to the next comma that is not in quotes.
_PAIR = re.compile(r'([^\s=,]+)(?:=((?:"(?:[^"\\]|\\.)*"|[^,"])*))?')
# Version 2 writes a list in brackets, with an item for each kind of media.
_MILLISECONDS = re.compile(r"(?:^|[( ])([0-9]{1,12}(?:\.[0-9]+)?)(?=$|[;) ])")
_SEED = re.compile(r'\bsid="([0-9]{1,16})"')


def seed(request: web.BaseRequest) -> int | None:
    """A scheduled view gives its seed as its session's id, where the URL can't carry it."""
    found = _SEED.search(request.headers.get("CMCD-Session", ""))
    return int(found[1]) if found else None


def due_in_s(request: web.BaseRequest) -> float | None:
    """In how many playback seconds the player needs what it asks for, if it says."""
    text = request.headers.get("CMCD-Request") or ("?" in request.raw_path and request.query.get("CMCD"))
    return read_deadline_s(text) if text else None


def read_deadline_s(text: str) -> float | None:
    """`dl` (deadline), or else `bl` (buffer length). What can't be read is passed over, as CMCD asks."""
    values = dict(_PAIR.findall(text))
    for key in ("dl", "bl"):
        if found := _MILLISECONDS.findall(values.get(key, "").strip()):
            return min(map(float, found)) / 1000
    return None
