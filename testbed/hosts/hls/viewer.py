"""One view of a stream: the player of `optimizer.viewers`, driven by real playlists and a real clock."""

import asyncio
from collections.abc import Callable, Sequence
from math import inf, nan
from time import monotonic
from typing import Any, NamedTuple

from optimizer.viewers.player import Habits, Player
from optimizer.viewers.state import Ladder, PlayerState, mean_bitrate_mbps, qoe
from testbed.hosts.client.records import MASTER
from testbed.hosts.hls.errors import RequestError
from testbed.hosts.hls.load import LEAST_DECLARED_MBPS, Stream
from testbed.hosts.hls.playlists import MasterPlaylist, MediaPlaylist, Variant
from testbed.hosts.hls.track import Track, Window, load_playlist
from testbed.hosts.hls.urls import Url, join
from testbed.hosts.hls.user_agent import Purpose, UserAgent

LONG_START_S = 10  # a view that has waited this long for its first picture when the test ends has failed
NEVER_STARTED = "never started"
_AUDIO_SLACK_S = 0.1  # audio is cut at its own frames
_LIVE_HORIZON = 100  # the segments that a rule sees ahead on a live stream


class SegmentRow(NamedTuple):
    """Times are from the view's start. Audio and init segments count with the video that they are for."""

    segment: int
    quality: int
    bitrate_mbps: float
    asked_s: float
    buffer_s: float
    done_s: float
    duration_s: float
    bytes: int
    link_limited: bool  # the viewer's own link set its time


class ViewRow(NamedTuple):
    """A view that never played has no figures of play, and its start-up is its wait so far."""

    failed: bool
    failure: str
    cut_short: bool
    startup_delay_s: float
    stale_reloads: int
    longest_stale_s: float
    rebuffer_s: float = nan
    stalls: float = nan
    bitrate_mbps: float = nan
    switches: float = nan
    qoe: float = nan
    played_s: float = 0.0
    overdue_s: float = 0.0  # how much longer than its length the last segment had been on its way
    skipped_s: float = nan
    behind_live_s: float = nan


def ladder_of(playlist: MasterPlaylist | MediaPlaylist, stream: Stream) -> list[Variant]:
    """By rising bitrate. Of variants with one rate, the later ones are spares."""
    listed = playlist.variants if isinstance(playlist, MasterPlaylist) else [Variant("", 0.0)]
    by_rate: dict[float, Variant] = {}
    for number, variant in enumerate(listed):
        if variant.mbps < LEAST_DECLARED_MBPS:
            measured = stream.measured_mbps[number : number + 1]
            variant = variant._replace(mbps=max(LEAST_DECLARED_MBPS, *measured, 0))
        by_rate.setdefault(variant.mbps, variant)
    return [by_rate[rate] for rate in sorted(by_rate)]


class HlsViewer:
    def __init__(self, agent: UserAgent, habits: Habits, on_segment: Callable[[SegmentRow], None]) -> None:
        self.began_at = monotonic()
        self.state = PlayerState(habits.capacity_s)
        self._agent, self._habits, self._on_segment = agent, habits, on_segment
        self._video: Track | None = None
        self._audio: Track | None = None
        self._failure = ""
        self._has_all = self._is_over = False
        self._stalls, self._counted_stall_s = 0, 0.0
        self._due_s = inf  # when the segment on its way will have taken longer than it lasts
        self._behind_s, self._behind_samples = 0.0, 0

    def is_stalled(self, now: float) -> bool:
        return not self._has_all and now - self.began_at > self.state.runs_out_s

    async def watch(self) -> None:
        """Until the video has been played, the viewer has left, or a request has failed for good."""
        try:
            await self._fetch_all()
            self._has_all = True
            await self._sleep_until(min(self.state.runs_out_s, self.state.leaves_s))
            self._failure = "" if self.state.segment else "nothing to play"
        except RequestError as error:
            self._failure = error.cause
        finally:
            for track in filter(None, (self._video, self._audio)):
                track.close()
            self._agent.close()
        self._is_over = True

    def row(self, now: float) -> ViewRow:
        """The view's figures, with any stall up to this moment. Ask once."""
        state, now_s = self.state, now - self.began_at
        tracks = [track for track in (self._video, self._audio) if track]
        stale = (
            sum(each.stale_reloads for each in tracks),
            max((each.longest_stale_s for each in tracks), default=0),
        )
        if not state.segment:
            failure = self._failure or (NEVER_STARTED if now_s >= LONG_START_S else "")
            return ViewRow(bool(failure), failure, not self._is_over, now_s, *stale)
        if not self._has_all and state.leaves_s == inf:
            _pass_time(state, now_s)
            self._count_stall()
        is_live = bool(self._behind_samples)
        return ViewRow(
            bool(self._failure),
            self._failure,
            not self._is_over,
            state.start_s,
            *stale,
            state.rebuffer_s,
            self._stalls,
            mean_bitrate_mbps(state),
            state.switches,
            qoe(state),
            min(state.fetched_s - max(state.runs_out_s - now_s, 0), state.watch_s),
            0.0 if self._agent.is_link_busy(now) else max(now_s - self._due_s, 0.0),
            tracks[0].skipped_s if is_live else nan,
            self._behind_s / self._behind_samples if is_live else nan,
        )

    async def _fetch_all(self) -> None:
        access = self._agent.access
        first, base, loaded_at = await load_playlist(self._agent, access.url, Purpose(MASTER))
        variants = ladder_of(first, access.stream)
        imports = first.variables if isinstance(first, MasterPlaylist) else ()
        video = self._video = Track(self._agent, "video", imports)
        if isinstance(first, MediaPlaylist):
            video.adopt(base, Window(first, base, loaded_at), 0)
        if any(variant.audio_uri for variant in variants):
            self._audio = Track(self._agent, "audio", imports)
        outlook = _Outlook(video, access.stream)
        bitrates_mbps = [variant.mbps for variant in variants]
        ladder = Ladder(bitrates_mbps, _Row(outlook, None), [_Row(outlook, rate) for rate in bitrates_mbps])
        habits = self._habits._replace(quality=min(self._habits.quality, len(variants) - 1))
        player = Player(ladder, habits)
        self.state = player.state
        while await video.has_more() and await self._step(player, outlook, variants, base):
            pass

    async def _step(self, player: Player, outlook: "_Outlook", variants: list[Variant], base: Url) -> bool:
        """Get one more segment. False if there is none, or the viewer leaves first."""
        state, video, audio = self.state, self._video, self._audio
        assert video
        if audio and audio.window and audio.position_s < video.next_end_s() - _AUDIO_SLACK_S:
            await audio.has_more()  # a wait for the encoder must not look like a slow link
        if state.segment and state.leaves_s == inf:
            _pass_time(state, monotonic() - self.began_at)
        outlook.look(state.segment)
        state.capacity_s = max(state.capacity_s, outlook.duration_s(state.segment))
        if (request := player.request()) is None:
            return False
        await self._sleep_until(request.asked_s)
        self._due_s = request.asked_s + outlook.duration_s(state.segment)
        variant = variants[request.quality]
        await video.follow(join(base, variant.uri), request.quality)
        if audio and variant.audio_uri:
            audio.position_s = max(audio.position_s, video.position_s)
            await audio.follow(join(base, variant.audio_uri), None, video.window)
        if not await video.has_more():
            return False
        asked_s = state.asked_s = monotonic() - self.began_at
        got = await (self._with_audio(video, audio) if audio and variant.audio_uri else video.fetch())
        if got is None:
            return False
        done_s, self._due_s = monotonic() - self.began_at, inf
        outlook.got = got
        player.receive(min(self._agent.latency_s(self.began_at + asked_s), done_s - asked_s), done_s)
        self._count_stall()
        if video.window and video.window.playlist.is_live:
            self._behind_s += video.window.end_s - video.position_s + state.runs_out_s - done_s
            self._behind_samples += 1
        choice, by_link = (request.quality, variant.mbps), self._agent.is_link_busy(self.began_at + done_s)
        self._on_segment(
            SegmentRow(request.segment, *choice, asked_s, request.buffer_s, done_s, *got, by_link)
        )
        return True

    async def _with_audio(self, video: Track, audio: Track) -> tuple[float, int] | None:
        """A moment can play only when both tracks have it."""

        async def catch_up(until_s: float) -> int | RequestError:
            size = 0
            try:
                while audio.position_s < until_s - _AUDIO_SLACK_S and (got := await audio.fetch()):
                    size += got[1]
            except RequestError as error:
                return error
            return size

        beside = asyncio.create_task(catch_up(video.next_end_s()))
        try:
            got, audio_size = await video.fetch(), await beside
        finally:
            beside.cancel()
        if isinstance(audio_size, RequestError):
            raise audio_size
        return got and (got[0], got[1] + audio_size)

    def _count_stall(self) -> None:
        self._stalls += self.state.rebuffer_s > self._counted_stall_s
        self._counted_stall_s = self.state.rebuffer_s

    async def _sleep_until(self, time_s: float) -> None:
        if (early_s := self.began_at + time_s - monotonic()) > 0.001:
            await asyncio.sleep(early_s)


def _pass_time(state: PlayerState, now_s: float) -> None:
    """No segment has come since the last, and any stall up to now counts."""
    state.rebuffer_s += max(now_s - state.runs_out_s, 0.0)
    state.runs_out_s, state.done_s = max(now_s, state.runs_out_s), now_s


class _Outlook:
    """The segments as the player numbers them: from the view's first, whatever playlist each came from."""

    def __init__(self, track: Track, stream: Stream) -> None:
        self.next, self.count = 0, stream.segments
        self.got: tuple[float, int] | None = None  # the next one's seconds and bytes, once it is in
        self._track, self._usual_s = track, stream.segment_s
        self._starts_s: Sequence[float] = ()
        self._offset = 0

    def look(self, segment: int) -> None:
        self.next, self.got = segment, None
        if window := self._track.window:
            playlist = window.playlist
            self._starts_s, self._offset = playlist.starts_s, self._track.index() - segment
            self.count = (
                segment + _LIVE_HORIZON if playlist.is_live else len(playlist.segments) - self._offset
            )

    def duration_s(self, segment: int) -> float:
        index = segment + self._offset
        if 0 <= index < len(self._starts_s) - 1:
            return self._starts_s[index + 1] - self._starts_s[index]
        return self._usual_s


class _Row(Sequence[float]):
    """Each segment's duration, or with a rate its size, which is not known until it has come."""

    def __init__(self, outlook: _Outlook, mbps: float | None) -> None:
        self._outlook, self._mbps = outlook, mbps

    def __len__(self) -> int:
        return self._outlook.count

    def __getitem__(self, segment: Any) -> Any:
        outlook = self._outlook
        if segment == outlook.next and outlook.got:
            return outlook.got[1] * 8e-6 if self._mbps else outlook.got[0]
        if segment != outlook.next and isinstance(segment := range(outlook.count)[segment], range):
            return [self[each] for each in segment]
        return outlook.duration_s(segment) * (self._mbps or 1)
