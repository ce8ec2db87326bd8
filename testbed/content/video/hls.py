"""A local HLS tree, taken as it is."""

import re
from itertools import accumulate
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.content.cache import fingerprint, key_of
from testbed.content.footage import Filler, Footage, Span, Track
from testbed.content.video.playlist import Playlist

_AUDIO_CODEC = re.compile(r"\s*(mp4a|ac-[34]|ec-3|opus|flac|alac|mp3)", re.IGNORECASE)
_ALIGNED_WITHIN_S = 0.25  # variants at different frame rates are cut a few frames apart


def read_tracks(path: Path) -> list[Track]:
    """The tree's qualities, lowest first."""
    top = Playlist(path)
    if not top.variants:
        segments = top.segments()
        peak_bps = max(8 * one.body.size / one.duration_s for one in segments if one.duration_s)
        return [Track(segments, {"BANDWIDTH": str(round(peak_bps))})]
    tracks: dict[Path, Track] = {}
    for variant in _video_variants(top):
        # A master lists the same video again for each of its audio groups.
        if (file := top.locate(variant["uri"])) not in tracks:
            info = variant["stream_info"]
            tracks[file] = Track(Playlist(file).segments(), _attributes(top, info), _audio(top, info))
    return sorted(tracks.values(), key=lambda track: (int(track.attributes["BANDWIDTH"]), track.mean_mbps))


def tree_footage(path: Path, tracks: list[Track]) -> Footage:
    """The tracks as one video, keyed by their bytes and layout and not by where the files are."""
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
    return Track(Playlist(master.locate(chosen["uri"])).segments(), attributes)


def _require_aligned(path: Path, tracks: list[Track]) -> None:
    ends_s = [list(accumulate(segment.duration_s for segment in track.segments)) for track in tracks]
    for other in ends_s[1:]:
        apart_s = max(abs(ours - theirs) for ours, theirs in zip(ends_s[0], other, strict=False))
        if len(other) != len(ends_s[0]) or apart_s > _ALIGNED_WITHIN_S:
            raise InputError(
                f"{path}: its variants are cut at different times "
                f"({len(ends_s[0])} and {len(other)} segments, up to {apart_s:.2f} s apart). "
                "Name one variant's playlist, or a video file to transcode."
            )
