"""URLs, kept as they were written, since a signed one breaks if it is quoted or tidied."""

import re
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from testbed.hosts.hls.errors import RequestError

_PORTS = {"http": 80, "https": 443}
_ABSOLUTE = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:|//")
_HOST = re.compile(r"[a-z0-9_.:-]{1,253}")
_PRINTABLE = bytes(range(0x21, 0x7F))


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port == _PORTS[self.scheme] else f"{host}:{self.port}"


class Url(NamedTuple):
    origin: Origin
    path: str
    query: str  # with its question mark

    @property
    def shown(self) -> str:
        """With no query, as that may hold a token."""
        return f"{self.origin.scheme}://{self.origin.authority}{self.path}"


def parse_url(text: str) -> Url:
    """Any `user:password@` is dropped."""
    try:
        parts = urlsplit(text)
        host = (parts.hostname or "").encode("idna").decode()
        origin = Origin(parts.scheme, host, _PORTS[parts.scheme] if parts.port is None else parts.port)
    except (KeyError, ValueError):
        raise RequestError("bad URI", "it is not an http or https URL with a sound host and port") from None
    if not _HOST.fullmatch(host):
        raise RequestError("bad URI", "it names no host")
    return Url(origin, _sendable(parts.path or "/"), _sendable(parts.query and f"?{parts.query}"))


@lru_cache(maxsize=1024)
def join(base: Url, reference: str) -> Url:
    """By RFC 3986. Python's own `urljoin` would drop a doubled slash."""
    if _ABSOLUTE.match(reference):
        return parse_url(f"{base.origin.scheme}:{reference}" if reference.startswith("//") else reference)
    path, mark, query = _sendable(reference.partition("#")[0]).partition("?")
    if not path:
        return Url(base.origin, base.path, mark + query or base.query)
    if not path.startswith("/"):
        path = base.path[: base.path.rindex("/") + 1] + path
    return Url(base.origin, _without_dots(path) if "/." in path else path, mark + query)


def _without_dots(path: str) -> str:
    kept: list[str] = []
    for step in path.split("/")[1:]:
        if step == "..":
            del kept[-1:]
        elif step != ".":
            kept.append(step)
    return "/" + "/".join([*kept, ""] if step in (".", "..") else kept)


def _sendable(text: str) -> str:
    """Quotes only what a request line can't carry."""
    return quote(text, _PRINTABLE, errors="surrogateescape")
