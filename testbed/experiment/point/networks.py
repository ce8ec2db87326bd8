"""What a reader must be told of the servers' networks in a point."""

from collections.abc import Iterator

import pandas as pd

from testbed.content.filler import BYTES_PER_MBIT
from testbed.deployment.shaping import Shaper
from testbed.experiment.point.validity import Finding, Weight
from testbed.network.slow_start import slow_start_s
from testbed.network.throttle import RATE_TOLERANCE

_NOTICED_S = 0.1  # as the least gap between a measurement and its replay that is said
_LATE_TRACE_S = 0.5


def network_findings(shaper: Shaper, streams: pd.DataFrame) -> Iterator[Finding]:
    if shaper.trace_late_s > _LATE_TRACE_S:
        late = f"A server was short of CPU, and followed its trace up to {shaper.trace_late_s:.2f} s late"
        yield Finding(Weight.OVERLOAD, f"{late}. Lower the speed-up, or use faster hosts.")
    for note in (*_held_down(streams), *_unscaled_loss(shaper), *_unscaled_slow_start(shaper, streams)):
        yield Finding(Weight.NOTE, note)


def _unscaled_loss(shaper: Shaper) -> Iterator[str]:
    lossy, throttle = [link for link in shaper.links if link.loss_by], shaper.throttle
    if lossy and throttle.speedup != 1:
        yield (
            f"TCP's timers do not scale, so at speed-up {throttle.speedup:g} a timeout after a loss "
            f"costs {throttle.speedup:g} times what it should. Measure loss at --speedup 1."
        )
    if lossy and throttle.size_scale < 1:
        yield (
            f"Chunks have {throttle.size_scale:.2g} of their bytes, so they meet fewer losses than real "
            "ones, which would stall more. Measure loss with catalog.size_scale = 1."
        )
    if unfelt := [link for link in lossy if link.delay_by == "edge"]:
        yield (
            f"The edge applies the delay of cache-{unfelt[0].server}, since "
            f"{unfelt[0].why_not_netem}. TCP does not feel that delay, so it mends losses much sooner "
            "than it would on such a network. Use servers with netem to measure the two together."
        )


def _unscaled_slow_start(shaper: Shaper, streams: pd.DataFrame) -> Iterator[str]:
    """Slow start goes by the bytes in a round trip, which the speed-up leaves alone."""
    gaps, scale = [], shaper.throttle.size_scale
    for link in shaper.links:
        used = streams[(streams["server"] == link.server) & (streams["bytes"] > 0)]
        if link.delay_by and len(used):
            bytes_per_s, delay_s = used["planned_mbps"].max() * BYTES_PER_MBIT, link.wanted.delay_ms / 1000
            real_s = slow_start_s(bytes_per_s, delay_s)
            here_s = slow_start_s(bytes_per_s * scale, delay_s) if link.delay_by == "netem" else 0.0
            gaps.append((real_s - here_s, real_s, here_s, link.server, link.delay_by))
    if gaps and max(gaps)[0] > _NOTICED_S:
        _, real_s, here_s, server, by = max(gaps)
        cause = "the chunks are shrunk" if by == "netem" else "the edge applies the delay"
        yield (
            f"On a real link like that of cache-{server}, TCP's slow start would cost a request on an "
            f"idle stream about {real_s:.2f} s. Here it costs about {here_s:.2g} s, because {cause}. "
            "To include it, use servers with netem, and catalog.size_scale = 1."
        )


def _held_down(streams: pd.DataFrame) -> Iterator[str]:
    ratio = streams["achieved_mbps"] / streams["planned_mbps"]
    for cause, subject in (("loss", "Loss"), ("slow start", "TCP's slow start")):
        held = ratio[(streams["slowed_by"] == cause) & (ratio < 1 - RATE_TOLERANCE)]
        if len(held):
            worst = streams.loc[[held.idxmin()]].to_dict("records")[0]
            yield (
                f"{subject} held {len(held)} of {len(streams)} streams below their throttle. The slowest, "
                f"from cache-{worst['server']}, gave {worst['achieved_mbps']:.4g} Mbit/s for "
                f"{worst['planned_mbps']:.4g}. The measurement has this effect, and the model does not."
            )
