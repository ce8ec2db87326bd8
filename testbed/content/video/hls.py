"""A local HLS tree, taken as it is."""

import re
from collections import Counter
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.content.cache import fingerprint, key_of
from testbed.content.footage import Filler, Footage, Span, Track
from testbed.content.video.playlist import Playlist
from testbed.progress import warn_once

_AUDIO_CODEC = re.compile(r"\s*(mp4a|ac-[34]|ec-3|opus|flac|alac|mp3)", re.IGNORECASE)
_VIDEO_CODECS = {
    "avc": "H.264",
    "hvc": "HEVC",
    "hev": "HEVC",
    "av0": "AV1",
    "vp0": "VP9",
    "dvh": "Dolby Vision",
}
_ALIGNED_WITHIN_S = 0.25  # variants at different frame rates are cut a few frames apart


def read_tracks(path: Path) -> list[Track]:
    """The tree's qualities in one codec, from the lowest real mean rate up."""
    top = Playlist(path)
    if not top.variants:
        return [_with_real_rates(Track(top.segments()))]
    tracks: dict[Path, Track] = {}
    for variant in _of_one_codec(top, _video_variants(top)):
        # A master lists the same video again for each of its audio groups.
        if (file := top.locate(variant["uri"])) not in tracks:
            info = variant["stream_info"]
            tracks[file] = Track(
                Playlist(file, top.variables).segments(), _attributes(top, info), _audio(top, info)
            )
    return sorted(tracks.values(), key=lambda track: (track.mean_mbps, int(track.attributes["BANDWIDTH"])))


def tree_footage(path: Path, tracks: list[Track]) -> Footage:
    """The tracks as one video, keyed by their bytes and layout and not by where the files are."""
    tracks = list(map(_with_real_rates, _without_empty_ends(tracks)))
    _require_aligned(path, tracks)
    files: dict[Path, int] = {}

    def place(span: Span | Filler | None) -> object:
        if not isinstance(span, Span):
            return None
        return files.setdefault(span.path, len(files)), span.path.suffix, span.offset, span.size

    def layout(track: Track) -> object:
        segments = [(place(s.body), place(s.init), s.duration_s, s.discontinuity) for s in track.segments]
        return segments, track.attributes, track.audio and layout(track.audio)

    layouts = list(map(layout, tracks))
    return Footage(key_of(layouts, fingerprint(files)), tracks)


def _with_real_rates(track: Track) -> Track:
    """Players choose by what the master declares, and packagers often declare a target or a guess."""
    rates = {"BANDWIDTH": str(track.peak_bps)}
    if "AVERAGE-BANDWIDTH" in track.attributes:
        mean_mbps = track.mean_mbps + (track.audio.mean_mbps if track.audio else 0)
        rates["AVERAGE-BANDWIDTH"] = str(round(mean_mbps * 1e6))
    return replace(track, attributes=track.attributes | rates)


def _without_empty_ends(tracks: list[Track]) -> list[Track]:
    """A packager may close one variant with a segment of 0 s that the others lack."""
    count = min(len(track.segments) for track in tracks)
    return [
        track
        if any(segment.duration_s for segment in track.segments[count:])
        else replace(track, segments=track.segments[:count])
        for track in tracks
    ]


def _of_one_codec(master: Playlist, variants: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A player keeps to one codec, and a rate means another picture in each. H.264 plays everywhere."""

    def codec(variant: dict[str, Any]) -> str | None:
        named = (name.strip()[:3].lower() for name in variant["stream_info"].get("codecs", "").split(","))
        return next(filter(None, map(_VIDEO_CODECS.get, named)), None)

    counts = Counter(filter(None, map(codec, variants)))
    if len(counts) < 2:
        return variants
    chosen = "H.264" if "H.264" in counts else max(sorted(counts), key=counts.__getitem__)
    warn_once(
        f"{master.path} has variants in {' and '.join(sorted(counts))}. Only those in {chosen} are used. "
        "For another codec, name a master playlist that lists its variants alone."
    )
    return [variant for variant in variants if codec(variant) in (chosen, None)]


def _video_variants(master: Playlist) -> list[dict[str, Any]]:
    some_have_size = any("resolution" in variant["stream_info"] for variant in master.variants)

    def is_video(info: dict[str, Any]) -> bool:
        if info.get("codecs"):
            return not all(map(_AUDIO_CODEC.match, info["codecs"].split(",")))
        # With no codecs named, audio shows by lacking a size, at a rate that is low for video.
        return "resolution" in info or not some_have_size or info.get("bandwidth", 0) > 100_000

    variants = [variant for variant in master.variants if is_video(variant["stream_info"])]
    if not variants:
        raise InputError(f"{master.path}: all its variants are audio only. Name a playlist that has video.")
    return variants


def _attributes(master: Playlist, info: dict[str, Any]) -> dict[str, str]:
    if "bandwidth" not in info:
        raise InputError(f"{master.path}: an #EXT-X-STREAM-INF has no BANDWIDTH. Add it, in bits per second.")
    names = ("bandwidth", "average_bandwidth", "resolution", "frame_rate")
    kept = {name.upper().replace("_", "-"): str(info[name]) for name in names if name in info}
    return kept | ({"CODECS": f'"{info["codecs"]}"'} if info.get("codecs") else {})


def _audio(master: Playlist, info: dict[str, Any]) -> Track | None:
    """The variant's default audio, where that has a playlist of its own."""
    group = [
        media
        for media in master.alternatives
        if media.get("type") == "AUDIO" and "audio" in info and media.get("group_id") == info["audio"]
    ]
    chosen = max(group, key=lambda media: media.get("default") == "YES", default={})
    if "uri" not in chosen:
        return None
    attributes = {"NAME": '"audio"'}
    attributes |= {name.upper(): f'"{chosen[name]}"' for name in ("name", "language") if name in chosen}
    return Track(Playlist(master.locate(chosen["uri"]), master.variables).segments(), attributes)


def _require_aligned(path: Path, tracks: list[Track]) -> None:
    ends_s = [list(accumulate(segment.duration_s for segment in track.segments)) for track in tracks]
    for other in ends_s[1:]:
        apart_s = max(abs(ours - theirs) for ours, theirs in zip(ends_s[0], other, strict=False))
        if len(other) != len(ends_s[0]) or apart_s > _ALIGNED_WITHIN_S:
            apart = f", cut up to {apart_s:.2f} s apart" if apart_s > _ALIGNED_WITHIN_S else ""
            raise InputError(
                f"{path}: its variants are cut at different times ({len(ends_s[0])} #EXTINF segments in "
                f"{ends_s[0][-1]:.2f} s and {len(other)} in {other[-1]:.2f} s{apart}). "
                "Name one variant's playlist, or a video file to transcode."
            )
