"""Seeded bytes that stand in for video. Each chunk, with its header, is its nominal size times a scale."""

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.system import Floats, Ints, Media, System
from testbed.content.cache import key_of
from testbed.content.footage import Filler, Footage, Segment, Track, peak_bps
from testbed.hosts.codec import HEADER_BYTES
from testbed.scenario import Scenario, limits

BYTES_PER_MBIT = 125_000
LEAST_VARNISH_BYTES = 1 << 20  # it refuses a smaller cache
_USUAL_CHUNK_BYTES = 8000  # smaller, and the cost of a request outweighs that of its bytes
_LONE_CHUNK_BYTES = 32_000  # behind a proxy each is a request of its own, and tc can't time a smaller one
_LEAST_CHUNK_BYTES = HEADER_BYTES + 16


def size_scale(scenario: Scenario, system: System) -> float:
    """The share of their nominal bytes that filler chunks have."""
    if any(video.source for video in scenario.catalog.videos):
        return 1.0
    known = {media for media in system.media if media}
    sizes_mbit: list[Floats] = [media.chunk_mbit for media in known]
    if not system.media or None in system.media:
        sizes_mbit.append(system.chunk_mbit[:, None])
    usual = min(float(sizes[0].mean()) for sizes in sizes_mbit) * BYTES_PER_MBIT
    least = min(float(sizes.min()) for sizes in sizes_mbit) * BYTES_PER_MBIT
    lowest = min(1.0, _LEAST_CHUNK_BYTES / least)
    chosen = scenario.catalog.size_scale
    if chosen is None:
        if scenario.proxy and scenario.provider.kind != "local":
            lowest = max(lowest, _LONE_CHUNK_BYTES / usual)
        if system.proxy and scenario.proxy and scenario.proxy.kind == "varnish":
            lowest = max(lowest, 1.05 * LEAST_VARNISH_BYTES / BYTES_PER_MBIT / system.proxy.size_mbit)
        return min(1.0, max(_USUAL_CHUNK_BYTES / usual, lowest))
    if chosen < lowest:
        raise InputError(
            f"{scenario.path}: catalog.size_scale = {chosen:g} shrinks a chunk to {least * chosen:.0f} "
            f"bytes, and its header takes {HEADER_BYTES}. Raise it to {min(1, lowest * 1.01):.3g} or more."
        )
    return chosen


def chunk_bytes(media: Media, scale: float) -> Ints:
    """[quality][segment]. A size table's rare segment that is smaller than its headers is rounded up."""
    return np.maximum(np.rint(media.chunk_mbit * BYTES_PER_MBIT * scale), _LEAST_CHUNK_BYTES).astype(np.int64)


def filler_footage(scenario: Scenario, video: int, media: Media, scale: float) -> Footage:
    sizes = ((chunk_bytes(media, scale) - HEADER_BYTES) * scenario.code.k).tolist()
    if (largest_mb := max(map(max, sizes)) / 1e6) > limits.SEGMENT_MB:
        raise InputError(
            f"{scenario.path}: a segment of video {video} would be {largest_mb:,.0f} MB, over the limit of "
            f"{limits.SEGMENT_MB} MB. Lower catalog.size_scale, the top bitrate or playback.segment_s."
        )
    tracks = []
    for quality, chunk_mbit in enumerate(media.chunk_mbit):
        segments = [
            Segment(Filler(f"{scenario.seed} {video} {quality} {index}", size), duration_s)
            for index, (size, duration_s) in enumerate(
                zip(sizes[quality], media.durations_s.tolist(), strict=True)
            )
        ]
        # Of the nominal sizes, since the links shrink with the bytes.
        peak = peak_bps((chunk_mbit * scenario.code.k * 1e6).tolist(), media.durations_s.tolist())
        tracks.append(Track(segments, {"BANDWIDTH": str(peak)}))
    return Footage(key_of("filler", scenario.seed, video, sizes), tracks)
