"""A scenario as the model's arrays."""

from typing import Any

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.placement import balanced
from optimizer.model.system import Media, Proxy, System
from optimizer.routing.link_timing import LINK_PROPERTIES
from testbed.content.rate_traces import rate_traces
from testbed.content.sources import Sources
from testbed.content.viewer_groups import viewer_groups
from testbed.progress import say_once
from testbed.scenario import draws, limits
from testbed.scenario.checks import segment_count
from testbed.scenario.network import LOSS_IS_LEFT_OUT
from testbed.scenario.tables import Scenario


def build_system(scenario: Scenario, sources: Sources | None = None) -> System:
    """Real videos and size tables give their own segments. A video file is transcoded if it has not been."""
    videos, servers = scenario.each_video, scenario.each_server
    if scenario.has_loss:
        say_once(LOSS_IS_LEFT_OUT)
    ladder = scenario.catalog.bitrates_mbps
    media = _media(scenario, sources or Sources(scenario))
    lengths = [
        len(known.durations_s) if known else segment_count(video.duration_s or 0, scenario.playback.segment_s)
        for video, known in zip(videos, media, strict=True)
    ]
    longest_s = max(known.durations_s.max() if known else scenario.playback.segment_s for known in media)
    links: dict[str, Any] = {
        name: np.array([getattr(server, name) for server in servers], dtype=float) for name in LINK_PROPERTIES
    }
    holders = [
        sorted(video.placement or draws.holders(scenario.seed, number, len(servers), scenario.code.n))
        for number, video in enumerate(videos)
    ]
    system = System(
        k=scenario.code.k,
        segment_s=float(scenario.playback.segment_s),
        startup_s=float(scenario.playback.startup_s),
        theta=float(scenario.objective.theta),
        bitrates_mbps=np.array(ladder, dtype=float),
        rates_per_s=np.array([video.rate_per_s for video in videos], dtype=float),
        lengths=np.array(lengths, dtype=np.int64),
        placement=np.repeat(np.array(holders, dtype=np.int64)[:, None], len(ladder), axis=1),
        link_mbps=np.array([server.rate_mbps for server in servers], dtype=float),
        streams=np.array([server.streams for server in servers], dtype=np.int64),
        **links,
        rate_traces=rate_traces(scenario),
        viewers=viewer_groups(scenario, float(longest_s)),
        fetch_ahead=scenario.edges.fetch_ahead_segments,
        edges=scenario.edges.count,
        proxy=_proxy(scenario, media, sum(lengths) * len(ladder)),
        media=tuple(media) if any(media) else (),
        drawn_placement=frozenset(number for number, video in enumerate(videos) if video.placement is None),
    )
    return balanced(system) if scenario.catalog.placement == "balanced" else system


def _proxy(scenario: Scenario, media: list[Media | None], segments: int) -> Proxy | None:
    if (settings := scenario.active_proxy) is None:
        return None
    assert settings.size_mb
    nominal_mbit = scenario.catalog.bitrates_mbps[-1] * scenario.playback.segment_s
    largest_mb = max(real.chunk_mbit.max() * scenario.code.k if real else nominal_mbit for real in media) / 8
    if settings.size_mb < largest_mb:
        raise InputError(
            f"{scenario.path}: proxy.size_mb = {settings.size_mb:g} can't hold one segment, "
            f"of up to {largest_mb:.4g} MB. Raise it. "
            "It counts nominal bytes, whatever catalog.size_scale is."
        )
    if segments > limits.DEPLOYED_SEGMENTS:
        raise InputError(
            f"{scenario.path}: the catalog has {segments:,} segments over all videos and qualities, and the "
            f"limit with a [proxy] is {limits.DEPLOYED_SEGMENTS:,}. Use fewer or shorter videos."
        )
    return Proxy(8 * settings.size_mb, settings.collapse, settings.start == "warm")


def _media(scenario: Scenario, sources: Sources) -> list[Media | None]:
    if not any(video.source or video.sizes for video in scenario.catalog.videos):
        return [None] * len(scenario.each_video)
    return list(map(sources.media, scenario.each_video))
