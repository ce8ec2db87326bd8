"""The one view that is tried before any load. It tries nothing twice, and says what is wrong in words."""

import os
from dataclasses import replace
from itertools import pairwise
from statistics import median
from time import monotonic
from typing import Any, TypedDict

from optimizer.inputs.errors import InputError
from testbed.hosts.client.protocol import Message
from testbed.hosts.client.records import INIT, KEY, MASTER, PLAYLIST, SEGMENT, RequestRecord
from testbed.hosts.hls.errors import NOT_ALLOWED, RequestError
from testbed.hosts.hls.load import LEAST_DECLARED_MBPS, Stream, Target
from testbed.hosts.hls.playlists import MasterPlaylist, MediaPlaylist, Variant
from testbed.hosts.hls.sockets import Dialer
from testbed.hosts.hls.track import Window
from testbed.hosts.hls.urls import Url, join
from testbed.hosts.hls.user_agent import Access, Purpose, UserAgent
from testbed.hosts.hls.viewer import ladder_of

_AGENT = "testbed (trial view)"  # so that it can be told from the crowd in a server's log
_TOKEN = "If it wants a token, give it with --header, or pass the URL's own query on with --keep-query."
_CURES = {
    "connection refused": "Nothing listens there: check the port, and that the server is running.",
    "name not found": "Check the name, or give its address with --resolve HOST:PORT:ADDRESS.",
    "untrusted certificate": "If it is your own, give its authority's certificate with --ca-file.",
    "TLS error": "If that port serves plain HTTP, start the URL with http://.",
    "timed out": "Check the address, and any firewall on the way.",
    "HTTP 400": "If that port serves HTTPS, start the URL with https://.",
    "HTTP 401": _TOKEN,
    "HTTP 403": _TOKEN,
    "HTTP 404": "Check the path.",
}


class Findings(TypedDict):
    """Of one stream."""

    bitrates_mbps: list[float]
    measured_mbps: list[float]
    is_live: bool
    length_s: float
    segments: int
    segment_s: float
    longest_segment_s: float
    first_byte_s: float  # the median over its requests
    notes: list[str]


class TrialClient:
    """All its work is done in getting ready."""

    def __init__(self, target: dict[str, Any]) -> None:
        self._target = Target.from_json(target)

    async def prepare(self) -> Message:
        target = self._target
        dialer = Dialer(target.pinned, target.authorities)
        try:
            found = [await _Trial(target, stream, dialer).run() for stream in target.streams]
        except InputError as error:
            return {"refusal": str(error)}
        return {"found": found, "cores": len(os.sched_getaffinity(0))}

    async def play(self) -> None:
        pass

    def news(self) -> Message:
        return {}

    async def close(self) -> None:
        pass

    async def outcome(self) -> Message:
        return {}


class _Trial:
    """Loads every playlist that a viewer could choose, and a segment of each."""

    def __init__(self, target: Target, stream: Stream, dialer: Dialer) -> None:
        self._target, self._access = target, Access(target, stream, dialer, _AGENT)
        self._records: list[RequestRecord] = []
        self._agent = UserAgent(self._access, 0, self._records.append, monotonic())
        self._playlists: list[MediaPlaylist] = []
        self._notes: list[str] = []

    async def run(self) -> Findings:
        try:
            return await self._look()
        except RequestError as error:
            raise InputError(_message(error, self._access.url)) from None
        finally:
            self._agent.close()

    async def _look(self) -> Findings:
        first, base = await self._agent.playlist(self._access.url, Purpose(MASTER))
        self._check(base)
        master = first if isinstance(first, MasterPlaylist) else MasterPlaylist([Variant("", 0)], (), 0)
        rates_mbps: dict[Any, float] = {None: 0.0}
        for variant in master.variants:
            for uri in {variant.uri: None, variant.audio_uri: None}.keys() - rates_mbps.keys():
                loaded: Any = (first, base)
                if uri:
                    url = join(base, uri)
                    loaded = await self._agent.playlist(url, Purpose(PLAYLIST), master.variables)
                rates_mbps[uri] = await self._sample(loaded[0], loaded[1], is_video=uri == variant.uri)
        measured_mbps = [rates_mbps[each.uri] + rates_mbps[each.audio_uri] for each in master.variants]
        ladder = ladder_of(first, replace(self._access.stream, measured_mbps=measured_mbps))
        self._note_oddities(master, first is master)
        lead = self._playlists[0]
        return Findings(
            bitrates_mbps=[variant.mbps for variant in ladder],
            measured_mbps=measured_mbps,
            is_live=lead.is_live,
            length_s=lead.starts_s[-1],
            segments=len(lead.segments),
            segment_s=lead.starts_s[-1] / len(lead.segments),
            longest_segment_s=max(map(_longest_s, self._playlists)),
            first_byte_s=median((each.first_byte_s or 0) - each.began_s for each in self._records),
            notes=list(dict.fromkeys(self._notes)),
        )

    async def _sample(self, playlist: MediaPlaylist, base: Url, is_video: bool) -> float:
        """Checks where every URI leads, and fetches one segment. Gives that one's Mbit/s."""
        for uri in {part.uri for segment in playlist.segments for part in segment if part}:
            self._check(join(base, uri))
        from_s = Window(playlist, base, 0).live_start_s() if playlist.is_live else 0
        starts_s = playlist.starts_s
        for index, (body, init, key) in enumerate(playlist.segments):
            if body and starts_s[index] >= from_s and (duration_s := starts_s[index + 1] - starts_s[index]):
                for part, kind in ((key, KEY), (init, INIT), (body, SEGMENT)):
                    if part:
                        size = await self._agent.fetch(join(base, part.uri), Purpose(kind), part.byte_range)
                if is_video:
                    self._playlists.append(playlist)
                return size * 8e-6 / duration_s
        raise RequestError("nothing to play", "it lists no segment yet. Is the encoder running?", base.shown)

    def _check(self, url: Url) -> None:
        self._access.check(url)
        if self._target.headers and not self._access.trusts(url.origin):
            cure = f"To send them, add --trust-host {url.origin.host}."
            self._notes.append(f"Your headers do not go to {url.origin.authority}. {cure}")

    def _note_oddities(self, master: MasterPlaylist, is_master: bool) -> None:
        if any(each.has_parts for each in self._playlists):
            self._notes.append("Low-latency parts are ignored, and whole segments are played.")
        if any(each.has_drm for each in self._playlists):
            self._notes.append("This stream has DRM. Its segments are fetched, and no licence is asked for.")
        if master.left_out:
            self._notes.append(f"Variants of another codec or only sound are left out: {master.left_out}.")
        if is_master and any(each.mbps < LEAST_DECLARED_MBPS for each in master.variants):
            self._notes.append("A variant declares no believable bitrate, so that of a segment stands in.")


def _longest_s(playlist: MediaPlaylist) -> float:
    return max(end_s - start_s for start_s, end_s in pairwise(playlist.starts_s))


def _message(error: RequestError, given: Url) -> str:
    where = given.shown if error.url in ("", given.shown) else f"{given.shown} leads to {error.url[:200]}"
    if error.cause == NOT_ALLOWED:
        cure = f"If it is yours to load, add --allow-host {error.detail}."
        return f"{where}, on a host that you did not name. {cure}"
    detail = "" if error.detail.lower() in ("", error.cause) else f": {error.detail.rstrip('.')}"
    return f"{where}: {error.cause}{detail}. {_CURES.get(error.cause, '')}".rstrip()
