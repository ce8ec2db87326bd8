"""A video file to an HLS tree in H.264 and AAC: one decode, every rung cut at the same frames."""

import errno
import json
import os
import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size
from testbed.content.cache import CacheEntry, fingerprint, key_of, require_space
from testbed.content.video import ffmpeg
from testbed.content.video.hls import read_tracks
from testbed.errors import Failure
from testbed.progress import step
from testbed.scenario import limits

_MASTER = "master.m3u8"
_HEIGHTS = ((0.3, 240), (0.9, 360), (1.4, 480), (3.5, 720), (12, 1080))  # (below this Mbit/s, lines)
# What MPEG-TS adds: a share for packet headers, and a header and half a packet of padding for each frame.
_TS_SHARE = 1.025
_TS_BITS_PER_FRAME = 8 * 125


@dataclass(frozen=True)
class _Probe:
    stream: int
    frame_rate: Fraction
    duration_s: float  # 0 where the file does not say
    has_audio: bool
    audio_outlasts_video: bool


def transcode(source: Path, ladder_mbps: list[float], segment_s: float) -> Path:
    """The master playlist of the tree, which is made only if the cache lacks it."""
    entry = _entry(source, ladder_mbps, segment_s)
    return entry.ensure(lambda folder: _encode(source, ladder_mbps, segment_s, folder)) / _MASTER


def untranscoded_s(source: Path, ladder_mbps: list[float], segment_s: float) -> float | None:
    """The video's length if `transcode` still has it to do, after the checks that come before encoding."""
    if _entry(source, ladder_mbps, segment_s).is_whole():
        return None
    duration_s = _probe(source).duration_s
    _check_amount(source, duration_s, ladder_mbps, segment_s)
    return duration_s


def _entry(source: Path, ladder_mbps: list[float], segment_s: float) -> CacheEntry:
    check_size(source, limits.VIDEO_FILE_MB)
    return CacheEntry(
        "transcoded", key_of(fingerprint([source]), list(map(float, ladder_mbps)), float(segment_s))
    )


def _encode(source: Path, ladder_mbps: list[float], segment_s: float, folder: Path) -> None:
    probe = _probe(source)
    _check_amount(source, probe.duration_s, ladder_mbps, segment_s)
    arguments = ["-progress", "pipe:1", *ffmpeg.local_input(source), *_output(probe, ladder_mbps, segment_s)]
    with step(f"Transcoding {source.name}") as update:

        def on_line(line: str) -> None:
            if match := re.match(r"out_time_us=(\d+)", line):
                total = f" of {probe.duration_s:.0f}" if probe.duration_s else ""
                update(f"{int(match[1]) / 1e6:.0f}{total} s")

        outcome = ffmpeg.run("ffmpeg", arguments, folder, on_line)
        for code in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
            if os.strerror(code) in outcome.complaint:
                raise OSError(code, os.strerror(code), str(folder.parent))
        if re.search("Unknown encoder|Encoder not found", outcome.complaint):
            raise Failure(f"ffmpeg could not transcode {source}: {outcome.complaint}.")
        if not outcome.succeeded or not (folder / _MASTER).exists():
            raise _undecodable(source, outcome.complaint or "it has no frames")
        # ffmpeg succeeds on a file that was cut off, with what there is of it.
        made_s = sum(segment.duration_s for segment in read_tracks(folder / _MASTER)[0].segments)
        if outcome.complaint and made_s < 0.98 * probe.duration_s - 0.2:
            raise _undecodable(
                source, f"only {made_s:.1f} of its {probe.duration_s:.1f} s: {outcome.complaint}"
            )


def _probe(source: Path) -> _Probe:
    outcome = ffmpeg.run(
        "ffprobe", ["-show_streams", "-show_format", "-of", "json", *ffmpeg.local_input(source)]
    )
    if not outcome.succeeded:
        raise _undecodable(source, outcome.complaint)
    found = json.loads(outcome.output)
    streams, container = found["streams"], found["format"]
    videos = [s for s in streams if s.get("codec_type") == "video" and not s["disposition"]["attached_pic"]]
    # ffmpeg would also play a text file or a picture.
    if not videos or re.fullmatch(r"tty|image2|\w+_pipe", container["format_name"]):
        raise _undecodable(source, "it has no video stream")
    frames, seconds = map(int, videos[0]["avg_frame_rate"].split("/"))
    audio = next((stream for stream in streams if stream.get("codec_type") == "audio"), None)
    duration_s = _duration_s(videos[0]) or _duration_s(container)
    return _Probe(
        stream=videos[0]["index"],
        frame_rate=Fraction(frames, seconds) if frames and seconds else Fraction(25),
        duration_s=duration_s,
        has_audio=audio is not None,
        audio_outlasts_video=audio is not None and 0 < duration_s < _duration_s(audio) - 0.5,
    )


def _duration_s(part: dict[str, Any]) -> float:
    """Matroska has a stream's duration only in a tag."""
    if "duration" in part:
        return float(part["duration"])
    clock = re.match(r"(\d+):(\d+):(\d+\.?\d*)", part.get("tags", {}).get("DURATION", ""))
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else 0


def _undecodable(source: Path, cause: str) -> InputError:
    return InputError(
        f"{source}: ffmpeg cannot decode it ({cause}). Give a whole video file or an HLS playlist."
    )


def _check_amount(source: Path, duration_s: float, ladder_mbps: list[float], segment_s: float) -> None:
    if (largest_mb := max(ladder_mbps) * min(segment_s, duration_s) / 8) > limits.SEGMENT_MB:
        raise InputError(
            f"{source}: a segment would be {largest_mb:,.0f} MB, over the limit of {limits.SEGMENT_MB} MB. "
            "Lower the top bitrate or playback.segment_s."
        )
    if duration_s / segment_s > limits.SEGMENTS:
        raise InputError(
            f"{source}: its {duration_s:,.0f} s make {duration_s / segment_s:,.0f} segments, "
            f"over the limit of {limits.SEGMENTS:,}. Shorten the video, or raise playback.segment_s."
        )
    if (gigabytes := duration_s * sum(ladder_mbps) / 8000) > limits.CONTENT_GB:
        raise InputError(
            f"{source} would be {gigabytes:,.0f} GB once transcoded, over the limit of "
            f"{limits.CONTENT_GB} GB. Shorten the video, or lower catalog.bitrates_mbps."
        )
    require_space(gigabytes * 1e9, f"Transcoding {source}")


def _output(probe: _Probe, ladder_mbps: list[float], segment_s: float) -> list[str]:
    rungs = range(len(ladder_mbps))
    fps = max(min(probe.frame_rate, Fraction(60)), Fraction(2 / segment_s).limit_denominator(1001))
    graph = f"[0:{probe.stream}]fps={fps}:start_time=0,split={len(rungs)}" + "".join(f"[s{q}]" for q in rungs)
    arguments = []
    for quality, mbps in enumerate(ladder_mbps):
        lines = next((height for below, height in _HEIGHTS if mbps < below), 2160)
        graph += f";[s{quality}]scale=-2:'max(2,2*trunc(min(ih,{lines})/2))',format=yuv420p[v{quality}]"
        arguments += _rung(quality, mbps * 1e6, float(fps), segment_s, probe.has_audio)
    if probe.audio_outlasts_video:  # all the rest of it would land in the last segment
        arguments += ["-af", f"atrim=duration={probe.duration_s}"]
    variants = " ".join(f"v:{q},a:{q}" if probe.has_audio else f"v:{q}" for q in rungs)
    # The only key frames are the forced ones, and a short hls_time makes a cut at each of them.
    return [
        *("-filter_complex", graph, *arguments, "-map_metadata", "-1"),
        *("-c:v", "libx264", "-preset", "veryfast", "-x264-params", "keyint=infinite:scenecut=0:nal-hrd=cbr"),
        *("-force_key_frames:v", f"expr:gte(t+0.0001,n_forced*{segment_s})", "-forced-idr", "1"),
        *(("-c:a", "aac", "-aac_coder", "fast", "-ac", "2", "-ar", "48000") if probe.has_audio else ()),
        *("-f", "hls", "-hls_time", f"{segment_s / 4:.6f}", "-hls_playlist_type", "vod"),
        *("-var_stream_map", variants, "-master_pl_name", _MASTER),
        *("-hls_segment_filename", "%v-%d.ts", "%v.m3u8"),
    ]


def _rung(quality: int, total_bps: float, fps: float, segment_s: float, has_audio: bool) -> list[str]:
    """A constant rate, such that picture, sound and container together come to the ladder's."""
    audio_bps = min(128_000, max(24_000, total_bps / 10)) if has_audio else 0
    left_bps = total_bps / _TS_SHARE - 1.15 * audio_bps - fps * _TS_BITS_PER_FRAME
    video_bps = max(left_bps, total_bps / 4, 4000)
    rates = {"b": video_bps, "maxrate": video_bps, "bufsize": video_bps * min(1, segment_s / 2)}
    arguments = ["-map", f"[v{quality}]"]
    for name, value in rates.items():
        arguments += [f"-{name}:v:{quality}", f"{value:.0f}"]
    return [*arguments, "-map", "0:a:0", f"-b:a:{quality}", f"{audio_bps:.0f}"] if has_audio else arguments
