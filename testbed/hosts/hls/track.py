"""A view's video, or its separate audio: where it stands in time, and the playlist that it follows."""

import asyncio
from bisect import bisect_right
from dataclasses import dataclass
from math import inf
from time import monotonic

from testbed.hosts.client.records import INIT, KEY, PLAYLIST, SEGMENT
from testbed.hosts.hls.errors import RequestError
from testbed.hosts.hls.playlists import MasterPlaylist, MediaPlaylist, Resource, Variables
from testbed.hosts.hls.urls import Url, join
from testbed.hosts.hls.user_agent import Purpose, Retries, UserAgent

SLIVER_S = 0.05  # a segment that adds less than this is not worth a request
_SEAM_S = 0.25  # variants may cut the same segment this far apart
_STALE_TARGETS = 1.5  # a live playlist must change within this many target durations (RFC 8216, 6.2.1)
_MOST_REMEMBERED = 32
_LEAP = 100_000


async def load_playlist(
    agent: UserAgent, url: Url, purpose: Purpose, imports: Variables = ()
) -> tuple[MasterPlaylist | MediaPlaylist, Url, float]:
    """With retries. Gives it, its base, and when the request for it began."""
    retries = Retries()
    while True:
        began_at = monotonic()
        try:
            return *await agent.playlist(url, purpose, imports), began_at
        except RequestError as error:
            await retries.after(error)


@dataclass(slots=True)
class Window:
    """A playlist as it was loaded, and its place on the view's own timeline."""

    playlist: MediaPlaylist
    base: Url
    loaded_at: float
    start_s: float = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.playlist.starts_s[-1]

    def time_of(self, number: int) -> float:
        """When the segment with this sequence number starts. Those outside are taken to be like those in."""
        playlist = self.playlist
        index, count = number - playlist.first, len(playlist.segments)
        inside = min(max(index, 0), count)
        usual_s = playlist.starts_s[-1] / count if count else playlist.target_s
        return self.start_s + playlist.starts_s[inside] + (index - inside) * usual_s

    def live_start_s(self) -> float:
        playlist = self.playlist
        latest_s = playlist.starts_s[-1] - max(3 * playlist.target_s, playlist.hold_back_s)
        return self.start_s + playlist.starts_s[max(bisect_right(playlist.starts_s, latest_s + 1e-6) - 1, 0)]

    def line_up(self, other: "Window") -> None:
        """Place a live playlist beside another variant's: by dates, else shared numbers, else their ends."""
        own, theirs = self.playlist, other.playlist
        added = int(self.loaded_at - other.loaded_at > theirs.target_s / 2)  # since the other was loaded
        self.start_s = other.time_of(theirs.after_last + added) - own.starts_s[-1]
        by_date_s = other.start_s + own.date_s - theirs.date_s if own.date_s and theirs.date_s else inf
        if abs(by_date_s - self.start_s) < 10 * own.target_s:
            self.start_s = by_date_s
        elif own.target_s == theirs.target_s and abs(own.after_last - theirs.after_last) <= 2:
            self.start_s = other.time_of(own.after_last) - own.starts_s[-1]


class Track:
    def __init__(self, agent: UserAgent, name: str, imports: Variables) -> None:
        self.window: Window | None = None
        self.position_s = 0.0  # all before this is in hand
        self.skipped_s = 0.0
        self.stale_reloads = 0
        self.longest_stale_s = 0.0
        self._agent, self._name, self._imports = agent, name, imports
        self._url: Url | None = None
        self._quality: int | None = None
        self._whole: dict[Url, Window] = {}  # playlists that will not change
        self._fetched: dict[tuple[Url, object], None] = {}  # init segments and keys
        self._reloading: asyncio.Task[None] | None = None
        self._news: asyncio.Future[None] | None = None
        self._failure: RequestError | None = None

    async def follow(self, url: Url, quality: int | None, lead: Window | None = None) -> None:
        """Change to this playlist, and stay at the same time. Audio takes its timeline from the `lead`."""
        if url != self._url:
            window = self._whole.get(url) or await self._load(url, quality)
            self.adopt(url, window, quality, lead)

    def adopt(self, url: Url, window: Window, quality: int | None, lead: Window | None = None) -> None:
        self.close()
        beside = self.window or lead
        if beside and (window.playlist.is_live or beside.playlist.is_live or beside.start_s):
            window.line_up(beside)
        elif window.playlist.is_live:
            self.position_s = window.live_start_s()
        else:
            self._whole[url] = window
        self.window, self._url, self._quality = window, url, quality
        self._snap(window)
        if window.playlist.is_live:
            self._reloading = asyncio.create_task(self._keep_reloading(url, window))

    def close(self) -> None:
        if self._reloading:
            self._reloading.cancel()
        self._reloading = self._failure = None

    def index(self) -> int:
        """Of the next segment in the playlist. It is past the end if that is not listed yet."""
        assert self.window
        into_s = self.position_s - self.window.start_s
        return max(bisect_right(self.window.playlist.starts_s, into_s + SLIVER_S) - 1, 0)

    def next_end_s(self) -> float:
        assert self.window
        return self.window.time_of(self.window.playlist.first + self.index() + 1)

    async def has_more(self) -> bool:
        """Waits until the next segment is listed. False at the end of the video."""
        while window := self.window:
            if self._failure:
                raise self._failure
            if self.position_s < window.start_s - _SEAM_S:
                self._skip_to(window.live_start_s())
            playlist = window.playlist
            while (index := self.index()) < len(playlist.segments) and not playlist.segments[index].body:
                self._skip_to(window.start_s + playlist.starts_s[index + 1])
            if index < len(playlist.segments) or not playlist.is_live:
                return index < len(playlist.segments)
            self._news = asyncio.get_running_loop().create_future()
            await self._news
        return True

    async def fetch(self) -> tuple[float, int] | None:
        """Get the next segment. Gives the seconds that it adds and its bytes, or None at the end."""
        retries, size = Retries(), 0
        while await self.has_more():  # again at each try, as the segment may have left the window
            window, index = self.window, self.index()
            assert window
            body, init, key = window.playlist.segments[index]
            assert body
            purpose = Purpose(SEGMENT, self._name, self._quality, window.playlist.first + index)
            try:
                if key:
                    size += await self._fetch_once(window.base, key, purpose._replace(kind=KEY))
                if init:
                    size += await self._fetch_once(window.base, init, purpose._replace(kind=INIT))
                size += await self._agent.fetch(join(window.base, body.uri), purpose, body.byte_range)
            except RequestError as error:
                await retries.after(error)
                continue
            had_s, self.position_s = self.position_s, window.start_s + window.playlist.starts_s[index + 1]
            return self.position_s - had_s, size
        return None

    def _snap(self, window: Window) -> None:
        """Do not fetch a whole segment for the little by which two variants' cuts differ."""
        starts_s, index = window.playlist.starts_s, self.index()
        if index + 1 < len(starts_s):
            left_s = window.start_s + starts_s[index + 1] - self.position_s
            if left_s < min(_SEAM_S, (starts_s[index + 1] - starts_s[index]) / 4):
                self.position_s += left_s

    def _skip_to(self, time_s: float) -> None:
        self.skipped_s += time_s - self.position_s
        self.position_s = time_s

    async def _fetch_once(self, base: Url, resource: Resource, purpose: Purpose) -> int:
        what = (join(base, resource.uri), resource.byte_range)
        if what in self._fetched:
            return 0
        size = await self._agent.fetch(what[0], purpose, resource.byte_range)
        self._fetched[what] = None
        if len(self._fetched) > _MOST_REMEMBERED:
            del self._fetched[next(iter(self._fetched))]
        return size

    async def _load(self, url: Url, quality: int | None) -> Window:
        purpose = Purpose(PLAYLIST, self._name, quality)
        playlist, base, began_at = await load_playlist(self._agent, url, purpose, self._imports)
        assert isinstance(playlist, MediaPlaylist)
        return Window(playlist, base, began_at)

    async def _keep_reloading(self, url: Url, known: Window) -> None:
        due_at = known.loaded_at + known.playlist.target_s
        try:
            while known.playlist.is_live:
                await asyncio.sleep(due_at - monotonic())
                loaded = await self._load(url, self._quality)
                old, new = known.playlist, loaded.playlist
                # Numbers that leap, either way, are those of an encoder that began anew.
                has_restarted = (
                    bool(new.segments) and not old.first <= new.after_last <= old.after_last + _LEAP
                )
                if has_restarted or (new.segments and new.after_last > old.after_last) or not new.is_live:
                    loaded.start_s = known.end_s if has_restarted else known.time_of(new.first)
                    known = self.window = loaded
                    due_at = loaded.loaded_at + new.target_s
                    self._tell()
                else:  # an older copy, as from another node of a CDN, is no news either
                    due_at = loaded.loaded_at + old.target_s / 2
                    if (
                        age_s := loaded.loaded_at - known.loaded_at
                    ) > _STALE_TARGETS * old.target_s + SLIVER_S:
                        self.stale_reloads += 1
                        self.longest_stale_s = max(self.longest_stale_s, age_s)
        except RequestError as error:
            self._failure = error
            self._tell()

    def _tell(self) -> None:
        if self._news and not self._news.done():
            self._news.set_result(None)
