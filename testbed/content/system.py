"""A scenario as the model's arrays."""

from typing import Any

import numpy as np

from optimizer.model.system import Media, System
from optimizer.routing.link_timing import LINK_PROPERTIES
from testbed.content.rate_traces import rate_traces
from testbed.content.sources import Sources
from testbed.content.viewer_groups import viewer_groups
from testbed.progress import say_once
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
    return System(
        k=scenario.code.k,
        segment_s=float(scenario.playback.segment_s),
        startup_s=float(scenario.playback.startup_s),
        theta=float(scenario.objective.theta),
        bitrates_mbps=np.array(ladder, dtype=float),
        rates_per_s=np.array([video.rate_per_s for video in videos], dtype=float),
        lengths=np.array(lengths, dtype=np.int64),
        placement=np.repeat(np.array(scenario.placement, dtype=np.int64)[:, None], len(ladder), axis=1),
        link_mbps=np.array([server.rate_mbps for server in servers], dtype=float),
        streams=np.array([server.streams for server in servers], dtype=np.int64),
        **links,
        rate_traces=rate_traces(scenario),
        viewers=viewer_groups(scenario, float(longest_s)),
        fetch_ahead=scenario.edges.fetch_ahead_segments,
        edges=scenario.edges.count,
        media=tuple(media) if any(media) else (),
        drawn_placement=frozenset(number for number, video in enumerate(videos) if video.placement is None),
    )


def _media(scenario: Scenario, sources: Sources) -> list[Media | None]:
    if not any(video.source or video.sizes for video in scenario.catalog.videos):
        return [None] * len(scenario.each_video)
    return list(map(sources.media, scenario.each_video))
