"""One view's requests: its connections and cookies, redirects, retries, and the guards on hosts."""

import asyncio
from collections.abc import Callable
from email.message import Message
from http.cookiejar import CookieJar
from time import monotonic
from types import SimpleNamespace
from typing import Any, NamedTuple, cast
from urllib.request import Request

from testbed.hosts.client.records import MASTER, PLAYLIST, RequestRecord
from testbed.hosts.hls.answer import Answer
from testbed.hosts.hls.errors import CUT_OFF, NOT_ALLOWED, TIMED_OUT, RequestError
from testbed.hosts.hls.load import Stream, Target
from testbed.hosts.hls.playlists import ByteRange, MasterPlaylist, MediaPlaylist, Variables, parse
from testbed.hosts.hls.sockets import CLOSED, Dialer, HttpConnection, ViewerLink
from testbed.hosts.hls.urls import Origin, Url, join, parse_url

MOST_REDIRECTS = 10
_REDIRECTS = (301, 302, 303, 307, 308)
_RETRIES_ON_TIME_OUT, _RETRIES_ON_ERROR, _LONGEST_BACK_OFF_S = 4, 6, 8  # as in hls.js


class Purpose(NamedTuple):
    """What a request's record says that it was for."""

    kind: str
    track: str = "video"
    quality: int | None = None
    segment: int | None = None


class Access:
    """Where the viewers of one stream may go, and what they say there."""

    def __init__(self, target: Target, stream: Stream, dialer: Dialer, name: str = "testbed") -> None:
        self.url, self.stream, self.dialer = parse_url(stream.url), stream, dialer
        self._target, self._name = target, name
        self._origins = {parse_url(each.url).origin for each in target.streams}
        self._hosts = {each.host for each in self._origins} | {*target.allowed_hosts, *target.trusted_hosts}
        self._headers: dict[Origin, tuple[str, str]] = {}

    def check(self, url: Url) -> None:
        if url.origin.host not in self._hosts:
            raise RequestError(NOT_ALLOWED, url.origin.host, url.shown)

    def trusts(self, origin: Origin) -> bool:
        """As for curl, another port is another party. A move up to HTTPS is not."""
        is_upgrade = (origin.scheme, origin.port) == ("https", 443) and (
            Origin("http", origin.host, 80) in self._origins
        )
        return origin in self._origins or is_upgrade or origin.host in self._target.trusted_hosts

    def with_query(self, url: Url) -> Url:
        if not (self._target.keep_query and self.url.query and self.trusts(url.origin)):
            return url
        own = url.query[1:].split("&") if url.query[1:] else []
        names = {pair.partition("=")[0] for pair in own}
        kept = [pair for pair in self.url.query[1:].split("&") if pair.partition("=")[0] not in names]
        return url._replace(query="?" + "&".join(own + kept))

    def headers(self, origin: Origin) -> tuple[str, str]:
        """The lines that every request to this origin has, and apart from them the user's cookies."""
        if origin not in self._headers:
            usual = [("Host", origin.authority), ("User-Agent", self._name), ("Accept", "*/*")]
            own = self._target.headers if self.trusts(origin) else []
            if self.stream.authorization and self.trusts(origin) and origin.host == self.url.origin.host:
                usual.append(("Authorization", self.stream.authorization))
            named = {name.lower() for name, _ in own}
            every = [*(each for each in usual if each[0].lower() not in named), *own]
            lines = "".join(f"{name}: {value}\r\n" for name, value in every if name.lower() != "cookie")
            self._headers[origin] = lines, "; ".join(value for name, value in own if name.lower() == "cookie")
        return self._headers[origin]


class UserAgent:
    def __init__(
        self,
        access: Access,
        view: int,
        record: Callable[[RequestRecord], None],
        zero_at: float,
        link: ViewerLink | None = None,
    ) -> None:
        """Records count their times from `zero_at`, on the monotonic clock."""
        self.access = access
        self._view, self._record, self._zero_at, self._link = view, record, zero_at, link
        self._idle: dict[Origin, list[HttpConnection]] = {}
        self._jar: CookieJar | None = None

    async def playlist(
        self, url: Url, purpose: Purpose, imports: Variables = ()
    ) -> tuple[MasterPlaylist | MediaPlaylist, Url]:
        """Gives it with the URL that its own URIs start from."""
        _, playlist, url = await self._follow(url, purpose, None, imports)
        assert playlist
        return playlist, url

    async def fetch(self, url: Url, purpose: Purpose, byte_range: ByteRange | None) -> int:
        """Gives the body's size."""
        return (await self._follow(url, purpose, byte_range, ()))[0]

    def latency_s(self, now: float) -> float:
        """What the viewer's own link adds to a request."""
        return self._link.latency_s(now) if self._link else 0.0

    def is_link_busy(self, now: float) -> bool:
        return self._link is not None and self._link.is_busy(now)

    def close(self) -> None:
        for connections in self._idle.values():
            for connection in connections:
                connection.close()

    async def _follow(
        self, url: Url, purpose: Purpose, byte_range: ByteRange | None, imports: Variables
    ) -> tuple[int, MasterPlaylist | MediaPlaylist | None, Url]:
        is_playlist, redirects = purpose.kind in (MASTER, PLAYLIST), 0
        more = "Accept-Encoding: gzip\r\n" if is_playlist else ""
        if byte_range:
            more += f"Range: bytes={byte_range[0]}-{sum(byte_range) - 1}\r\n"
        while True:
            began_at, answer, cause = monotonic(), Answer(is_playlist), CUT_OFF
            try:
                self.access.check(url)
                url = self.access.with_query(url)
                await self._exchange(url, more, answer)
                if answer.status in _REDIRECTS and "location" in answer.headers:
                    if (redirects := redirects + 1) > MOST_REDIRECTS:
                        raise RequestError("too many redirects", f"it redirects over {MOST_REDIRECTS} times")
                    place = answer.headers["location"].encode("latin-1").decode(errors="surrogateescape")
                    url, cause = join(url, place), ""
                    continue
                _check_answer(answer, byte_range, is_playlist)
                playlist = parse(answer.body(), imports, url.query) if is_playlist else None
                if purpose.kind == PLAYLIST and isinstance(playlist, MasterPlaylist):
                    raise RequestError("bad playlist", "it is a master playlist inside another")
                cause = ""
                return answer.size, playlist, url
            except RequestError as error:
                cause, error.url = error.cause, url.shown
                raise
            finally:
                self._keep_record(purpose, began_at, answer, cause)

    async def _exchange(self, url: Url, more: str, answer: Answer) -> None:
        lines, cookies = self.access.headers(url.origin)
        if self._jar is not None:
            self._jar.add_cookie_header(asked := Request(url.shown))
            cookies = "; ".join(filter(None, (cookies, asked.get_header("Cookie"))))
        if cookies:
            more += f"Cookie: {cookies}\r\n"
        head = f"GET {url.path}{url.query} HTTP/1.1\r\n{lines}{more}\r\n".encode("latin-1", "replace")
        if latency_s := self.latency_s(monotonic()):
            await asyncio.sleep(latency_s)
        idle = self._idle.setdefault(url.origin, [])
        connection = idle.pop() if idle else HttpConnection(self.access.dialer, url.origin, self._link)
        was_open = connection.is_open
        try:
            await connection.exchange(head, answer)
        except RequestError as error:
            if not (was_open and error.cause == CLOSED and answer.first_byte_at is None):
                raise
            await connection.exchange(head, answer)  # the server closed an idle one just as we used it
        idle.append(connection)
        if answer.cookies:
            self._keep_cookies(url, answer.cookies)

    def _keep_cookies(self, url: Url, cookies: list[str]) -> None:
        headers = Message()
        for cookie in cookies:
            headers["Set-Cookie"] = cookie.replace("\r", "")
        self._jar = self._jar or CookieJar()
        self._jar.extract_cookies(cast(Any, SimpleNamespace(info=lambda: headers)), Request(url.shown))

    def _keep_record(self, purpose: Purpose, began_at: float, answer: Answer, cause: str) -> None:
        zero_at = self._zero_at
        first_byte_s = None if answer.first_byte_at is None else answer.first_byte_at - zero_at
        times_s = (began_at - zero_at, first_byte_s, monotonic() - zero_at)
        outcome = (answer.status, answer.size, cause)
        self._record(RequestRecord(self._view, purpose.kind, *times_s, *outcome, *purpose[1:]))


def _check_answer(answer: Answer, byte_range: ByteRange | None, is_playlist: bool) -> None:
    if answer.status >= 300:
        raise RequestError(f"HTTP {answer.status}")
    if byte_range and answer.size != byte_range[1]:
        sizes = f"{byte_range[1]:,} bytes were asked for and {answer.size:,} came"
        raise RequestError("wrong byte range", f"{sizes}. The server must honour Range headers")
    if not answer.size and not is_playlist:
        raise RequestError("empty answer", "it has no bytes")


class Retries:
    """For one thing that a view needs."""

    def __init__(self) -> None:
        self._time_outs = self._errors = 0

    async def after(self, error: RequestError) -> None:
        """Wait for the next try, or raise the error if the viewer gives up."""
        if error.cause == TIMED_OUT:
            self._time_outs += 1
        else:
            self._errors += 1
        if (
            error.cause == NOT_ALLOWED
            or self._time_outs > _RETRIES_ON_TIME_OUT
            or self._errors > _RETRIES_ON_ERROR
        ):
            raise error
        if error.cause != TIMED_OUT:
            await asyncio.sleep(min(2 ** (self._errors - 1), _LONGEST_BACK_OFF_S))
