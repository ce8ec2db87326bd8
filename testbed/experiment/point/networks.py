"""The servers' networks in one point: keeping time for tc's traces, and what a reader must be told."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pandas as pd

from optimizer.simulation.long_run import Fault
from testbed.content.filler import BYTES_PER_MBIT
from testbed.deployment import Deployment, networks
from testbed.deployment.enforcing import Throttle
from testbed.deployment.networks import Applied
from testbed.experiment.point.validity import Finding, Weight
from testbed.network.slow_start import slow_start_s
from testbed.network.throttle import RATE_TOLERANCE
from testbed.transport.channel import Channel

_ANSWER_S = 120
_NOTICED_S = 0.1  # as the least gap between a measurement and its replay that is said
_LATE_TRACE_S = 0.5


def with_tc_traces(throttle: Throttle, faults: list[Fault]) -> Throttle:
    """The throttle for a point, in which tc may follow a trace unless a fault sets that server's rates."""
    slowed = {fault.server for fault in faults if fault.kind == "slow"}
    wanted = {
        server: replace(want, tc_may_trace=server not in slowed) for server, want in throttle.networks.items()
    }
    return replace(throttle, networks=wanted)


class Networks:
    """What `install_plan` has just put into force, for the length of one point."""

    def __init__(self, deployment: Deployment, throttle: Throttle) -> None:
        self.records: list[Applied] = networks.applied(deployment.folder)
        self._deployment, self._throttle = deployment, throttle
        self._followers: list[Channel] = []
        self._late_s = 0.0

    @contextmanager
    def ready(self) -> Iterator[None]:
        """Surround the playing. Afterwards the records have the packets that were counted meanwhile."""
        deployment, speedup = self._deployment, self._throttle.speedup
        before = networks.losses(deployment, self.records)
        with ExitStack() as stack:
            for server in (record["server"] for record in self.records if record["trace_by"] == "tc"):
                follower = stack.enter_context(deployment.trace_follower(server))
                periods = self._throttle.networks[server].periods
                follower.send([(length_s / speedup, share) for length_s, share in periods])
                self._followers.append(follower)
            for follower in self._followers:
                follower.receive(_ANSWER_S)
            yield
            for follower in self._followers:
                follower.send("stop")
                self._late_s = max(self._late_s, follower.receive(_ANSWER_S)["late_s"] * speedup)
        after = networks.losses(deployment, self.records)
        for record in self.records:
            for name, key in (("packets", "packets"), ("dropped_packets", "dropped")):
                server = record["server"]
                record[name] = after[server][key] - before[server][key] if server in after else None

    def start_traces(self) -> None:
        """The clients are about to start."""
        for follower in self._followers:
            follower.send("go")

    def findings(self, streams: pd.DataFrame) -> Iterator[Finding]:
        if self._late_s > _LATE_TRACE_S:
            late = f"A cache was short of CPU, and followed its trace up to {self._late_s:.2f} s late"
            yield Finding(Weight.OVERLOAD, f"{late}. Lower the speed-up, or use faster hosts.")
        for note in (*_held_down(streams), *self._unscaled_loss(), *self._unscaled_slow_start(streams)):
            yield Finding(Weight.NOTE, note)

    def _unscaled_loss(self) -> Iterator[str]:
        lossy, throttle = [record for record in self.records if record["loss_by"]], self._throttle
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
        if unfelt := [record for record in lossy if record["delay_by"] == "edge"]:
            yield (
                f"The edge applies the delay of cache-{unfelt[0]['server']}, since "
                f"{unfelt[0]['why_not_netem']}. TCP does not feel that delay, so it mends losses much sooner "
                "than it would on such a network. Use caches with netem to measure the two together."
            )

    def _unscaled_slow_start(self, streams: pd.DataFrame) -> Iterator[str]:
        """Slow start goes by the bytes in a round trip, which the speed-up leaves alone."""
        gaps, scale = [], self._throttle.size_scale
        for record in self.records:
            used = streams[(streams["server"] == record["server"]) & (streams["bytes"] > 0)]
            if record["delay_by"] and len(used):
                bytes_per_s, delay_s = used["planned_mbps"].max() * BYTES_PER_MBIT, record["delay_ms"] / 1000
                real_s = slow_start_s(bytes_per_s, delay_s)
                here_s = slow_start_s(bytes_per_s * scale, delay_s) if record["delay_by"] == "netem" else 0.0
                gaps.append((real_s - here_s, real_s, here_s, record["server"], record["delay_by"]))
        if gaps and max(gaps)[0] > _NOTICED_S:
            _, real_s, here_s, server, by = max(gaps)
            cause = "the chunks are shrunk" if by == "netem" else "the edge applies the delay"
            yield (
                f"On a real link like that of cache-{server}, TCP's slow start would cost a request on an "
                f"idle stream about {real_s:.2f} s. Here it costs about {here_s:.2g} s, because {cause}. "
                "To include it, use caches with netem, and catalog.size_scale = 1."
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
