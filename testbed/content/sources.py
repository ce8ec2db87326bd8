"""The files that a scenario's videos name, each read once and matched to the scenario's ladder."""

import math
import statistics
from functools import cache
from pathlib import Path

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.system import Media
from testbed.content.filler import BYTES_PER_MBIT
from testbed.content.footage import Footage, Track
from testbed.content.sizes import read_sizes
from testbed.content.video.hls import read_tracks, tree_footage
from testbed.content.video.playlist import is_playlist
from testbed.content.video.transcode import transcode, untranscoded_s
from testbed.hosts.codec import Codec
from testbed.progress import warn_once
from testbed.scenario.tables import Scenario, Video

_NEAR = 1.25  # how far a stated bitrate or segment length may be from the real one


class Sources:
    def __init__(self, scenario: Scenario, transcodes: bool = True) -> None:
        """Without `transcodes`, a video file that the cache lacks gets the sizes that its ladder promises."""
        self._scenario = scenario
        self._transcodes = transcodes
        self.foreseen: dict[Path, Media] = {}  # the files that were not transcoded
        self._ladder = scenario.catalog.bitrates_mbps
        self.footage = cache(self._footage)
        self._media = cache(self._read_media)

    def media(self, video: Video) -> Media | None:
        """The video's real segments, unless it is plain filler."""
        if video.source:
            return self._media(video.source, is_table=False)
        return self._media(video.sizes, is_table=True) if video.sizes else None

    def _read_media(self, path: Path, is_table: bool) -> Media:
        media = self._table_media(path) if is_table else self._real_media(path)
        usual_s = statistics.median_high(media.durations_s[:-1].tolist() or [0])
        if usual_s and not 1 / _NEAR <= usual_s / self._scenario.playback.segment_s <= _NEAR:
            warn_once(
                f"{path} has segments of {usual_s:.3g} s, but playback.segment_s = "
                f"{self._scenario.playback.segment_s:g}. Write segment_s = {usual_s:.3g}."
            )
        return media

    def _real_media(self, source: Path) -> Media:
        segment_s = self._scenario.playback.segment_s
        if not self._transcodes and not is_playlist(source):
            duration_s = untranscoded_s(source, self._ladder, segment_s)
            if duration_s is not None:
                durations_s = np.full(max(1, math.ceil(duration_s / segment_s)), float(segment_s))
                chunk_mbit = np.outer(self._ladder, durations_s) / self._scenario.code.k
                return self.foreseen.setdefault(source, Media(durations_s, chunk_mbit))
        footage, codec = self.footage(source), Codec(self._scenario.code.n, self._scenario.code.k)
        sizes = [
            [codec.chunk_bytes(segment.body.size) for segment in track.segments] for track in footage.tracks
        ]
        return Media(np.array(footage.durations_s), np.array(sizes) / BYTES_PER_MBIT)

    def _table_media(self, path: Path) -> Media:
        table = read_sizes(path, self._scenario.playback.segment_s)
        chosen = _pick(self._ladder, [[rate] for rate in table.bitrates_mbps], tolerance=1.02)
        if chosen is None:
            raise InputError(self._mismatch(path, table.bitrates_mbps))
        return Media(table.durations_s, table.segment_mbit[chosen] / self._scenario.code.k)

    def _footage(self, source: Path) -> Footage:
        if is_playlist(source):
            return tree_footage(source, self._fit(source, read_tracks(source)))
        tracks = read_tracks(transcode(source, self._ladder, self._scenario.playback.segment_s))
        if _pick(self._ladder, [[track.mean_mbps] for track in tracks], _NEAR) is None:
            warn_once(
                f"{source} came to {_mean_rates(tracks)} Mbit/s, but is reported as {self._ladder}. "
                "Use a longer video, or higher rungs."
            )
        return tree_footage(source, tracks)

    def _fit(self, source: Path, tracks: list[Track]) -> list[Track]:
        """A track for each rung, which may be near its real bitrate or the one that the master declares."""
        rates = [[track.mean_mbps, int(track.attributes["BANDWIDTH"]) / 1e6] for track in tracks]
        if (chosen := _pick(self._ladder, rates, _NEAR)) is not None:
            return [tracks[number] for number in chosen]
        message = self._mismatch(source, _mean_rates(tracks))
        if len(tracks) != len(self._ladder):
            raise InputError(message)
        warn_once(f"{message} Until then, stalls are right but reported bitrates are not.")
        return tracks

    def _mismatch(self, path: Path, offered_mbps: list[float]) -> str:
        some = ", or some of these" if len(offered_mbps) > 1 else ""
        return (
            f"{self._scenario.path}: catalog.bitrates_mbps = {self._ladder} is not the ladder of {path}. "
            f"Write bitrates_mbps = {offered_mbps}{some}."
        )


def _mean_rates(tracks: list[Track]) -> list[float]:
    return sorted(float(f"{track.mean_mbps:.3g}") for track in tracks)


def _pick(ladder: list[float], offers: list[list[float]], tolerance: float) -> list[int] | None:
    """For each rung, the offer that has the nearest rate; None unless all are near, distinct and in order."""
    gaps = [
        [min(max(rate / rung, rung / max(rate, 1e-9)) for rate in rates) for rates in offers]
        for rung in ladder
    ]
    chosen = list(range(len(offers))) if len(offers) == len(ladder) else [row.index(min(row)) for row in gaps]
    near = all(row[number] <= tolerance for row, number in zip(gaps, chosen, strict=True))
    return chosen if near and chosen == sorted(set(chosen)) else None
