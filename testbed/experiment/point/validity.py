"""A point judges itself: was the stall made by the plan's links, or by the testbed falling behind?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import pandas as pd

from optimizer.simulation.long_run import Fault
from testbed.experiment.point.clients import Played
from testbed.experiment.point.measure import Measurement
from testbed.network.throttle import RATE_TOLERANCE

_CPU_LIMIT = 0.9
_DELAY_LIMIT_SEGMENTS = 0.25
# A stream that ran for moments can't show its rate through the noise of the machine's timers.
_TIMER_NOISE_REAL_S = 0.05
_SMALL_REQUEST_BYTES = 30_000  # twenty packets, so that one more or less is the whole tolerance


class Weight(Enum):
    NOTE = "the figures stand"
    OVERLOAD = "invalid, and a lower speed-up may cure it"
    FLAW = "invalid at any speed-up"


_ADDED_STALL = {Weight.OVERLOAD: (0.1, 0.1), Weight.NOTE: (0.05, 0.05)}  # seconds, and share of the MSD


@dataclass(frozen=True)
class Finding:
    weight: Weight
    text: str


@dataclass(frozen=True)
class Evidence:
    measurement: Measurement
    streams: pd.DataFrame
    edges: list[dict[str, Any]]  # each edge's report
    clients: list[Played]
    threads: int | None
    faults: list[Fault]  # as they really came
    missed_faults: list[Fault]
    speedup: float
    segment_s: float
    edge_memory_mb: float

    def checks(self) -> dict[str, Any]:
        def worst(name: str) -> float:
            return float(max(edge[name] for edge in self.edges))

        return {
            "start_late_p95_s": float(self.measurement.views["late_s"].quantile(0.95)),
            "request_gap_p95_s": self.measurement.request_gap_p95_s,
            "added_stall_s": self._added_stall_s(),
            "edge_cpu": worst("cpu_share"),
            "edge_timer_lag_p95_s": worst("timer_lag_p95_s") * self.speedup,
            "edge_peak_memory_mb": worst("peak_memory_mb"),
            "edge_spooled_mb": worst("spooled_bytes") / 1e6,
            "client_cpu": max(client.cpu_share for client in self.clients),
            "client_threads": self.threads,
            "most_views_at_once": sum(edge["most_views_open"] for edge in self.edges),
        }

    def _added_stall_s(self) -> float | None:
        """The clients' mean stall less the edges' own, which ends when a segment's k-th chunk is in."""
        views = self.measurement.views
        # An edge knows nothing of a player's own link, or of its waits for room in its buffer.
        if views["failed"].any() or self.measurement.unexplained_choices is not None:
            return None
        if not (completed := sum(edge["views_completed"] for edge in self.edges)):
            return None  # behind a proxy it sees no whole view
        return float(views["stall_s"].mean() - sum(edge["total_stall_s"] for edge in self.edges) / completed)


def judge(evidence: Evidence, of_proxies: Sequence[Finding] = ()) -> list[Finding]:
    """The reasons for being invalid come before the notes."""
    findings = [
        *of_proxies,
        *_failed_views(evidence),
        *_strangers(evidence),
        *_players(evidence),
        *_throttle(evidence),
        *_strain(evidence),
        *_troubles(evidence),
    ]
    return sorted(findings, key=lambda finding: finding.weight is Weight.NOTE)


def _failed_views(evidence: Evidence) -> Iterator[Finding]:
    views = evidence.measurement.views
    reasons = views.loc[views["failed"], "failure"]
    if len(reasons):
        count = f"{len(reasons)} of {len(views)} views failed, counting the warm-up"
        yield Finding(Weight.FLAW, f"{count}. The commonest reason: {reasons.mode()[0].rstrip('.')}.")


def _strangers(evidence: Evidence) -> Iterator[Finding]:
    extra = sum(edge["views_started"] for edge in evidence.edges) - len(evidence.measurement.views)
    if extra > 0:
        yield Finding(
            Weight.FLAW, f"Views that were not in the schedule used the links: {extra}. Close any player."
        )


def _players(evidence: Evidence) -> Iterator[Finding]:
    if count := evidence.measurement.unexplained_choices:
        yield Finding(
            Weight.FLAW,
            f"{count} choices of quality do not follow from what the players logged. "
            "A bitrate rule must give the same answer to the same observations.",
        )


def _why_off_plan(stream: dict[Any, Any]) -> str:
    if stream["shaped_by"] == "tc" and stream["bytes"] < _SMALL_REQUEST_BYTES * stream["requests"]:
        return "Its requests are only a few packets long, which tc can't time. Raise catalog.size_scale."
    if stream["achieved_mbps"] < stream["planned_mbps"]:
        return "The throttle is wrong, or the link can't keep up with the speed-up."
    return "The throttle is wrong."


def _throttle(evidence: Evidence) -> Iterator[Finding]:
    slowed = [fault.server for fault in evidence.faults if fault.kind == "slow"]
    streams = evidence.streams[~evidence.streams["server"].isin(slowed)]
    ratio = streams["achieved_mbps"] / streams["planned_mbps"]
    error = (ratio - 1).abs()
    off = (error > RATE_TOLERANCE) & (error * streams["timed_s"] / evidence.speedup > _TIMER_NOISE_REAL_S)
    off &= (ratio > 1) | streams["slowed_by"].isna()
    if off.any():
        worst = streams.loc[[error[off].idxmax()]].to_dict("records")[0]
        yield Finding(
            Weight.OVERLOAD,
            f"{off.sum()} of {len(streams)} streams ran over {RATE_TOLERANCE:.0%} off their planned rate. "
            f"The worst, {_name(worst)}, gave {worst['achieved_mbps']:.4g} Mbit/s "
            f"for {worst['planned_mbps']:.4g}. {_why_off_plan(worst)}",
        )
    # Packets are counted as they leave, so tc's figure is the larger.
    for stream in streams[(streams["shaped_bytes"] < streams["bytes"]).fillna(False)].to_dict("records")[:1]:
        counted = f"{stream['shaped_bytes']:,} of its {stream['bytes']:,} bytes"
        yield Finding(
            Weight.FLAW, f"For {_name(stream)}, tc counted only {counted}: the rest was not throttled."
        )


def _name(stream: dict[Any, Any]) -> str:
    return f"stream {stream['stream']} from cache-{stream['server']} to edge-{stream['edge']}"


def _strain(evidence: Evidence) -> Iterator[Finding]:
    checks, limit_s = evidence.checks(), _DELAY_LIMIT_SEGMENTS * evidence.segment_s
    cure = (
        f"Lower the speed-up from {evidence.speedup:g}"
        if evidence.speedup > 1
        else "Use more or faster hosts"
    )
    threads_ran_out = evidence.threads and checks["most_views_at_once"] >= 0.9 * evidence.threads
    delays = {
        "start_late_p95_s": ("Views started late", ", or raise clients.threads" if threads_ran_out else ""),
        "request_gap_p95_s": ("The clients were short of CPU, and paused between requests", ""),
        "edge_timer_lag_p95_s": ("An edge was short of CPU, and its timers ran late", ""),
    }
    for name, (what, other_cure) in delays.items():
        if checks[name] > limit_s:
            figure = f"{checks[name]:.2f} s at the 95th percentile, where the limit is {limit_s:g} s"
            yield Finding(Weight.OVERLOAD, f"{what}: {figure}. {cure}{other_cure}.")
    for name, who in (("edge_cpu", "An edge"), ("client_cpu", "A client")):
        if checks[name] > _CPU_LIMIT:
            yield Finding(Weight.OVERLOAD, f"{who} was short of CPU, using {checks[name]:.0%} of it. {cure}.")
    if checks["edge_peak_memory_mb"] > evidence.edge_memory_mb:
        held = f"{checks['edge_peak_memory_mb']:.0f} MB, over its budget of {evidence.edge_memory_mb}"
        yield Finding(Weight.NOTE, f"An edge held {held}. Raise edges.memory_mb, or add edges.")
    added_s, msd_s = checks["added_stall_s"], evidence.measurement.views["stall_s"].mean()
    for weight, (least_s, share) in _ADDED_STALL.items():
        if added_s is not None and added_s > max(least_s, share * msd_s):
            where = "came between the edge and the clients, which the model leaves out"
            yield Finding(weight, f"{added_s:.2f} s of the mean stall of {msd_s:.2f} s {where}. {cure}.")
            break


def _troubles(evidence: Evidence) -> Iterator[Finding]:
    for fault in evidence.missed_faults:
        missed = f"{fault.kind}:cache-{fault.server}@{fault.at_s:g}"
        yield Finding(
            Weight.NOTE, f"The point ended before the fault {missed}. Use more views or an earlier time."
        )
    planned = {fault.server for fault in evidence.faults if fault.kind == "stop"}
    troubles = pd.DataFrame(
        [trouble for edge in evidence.edges for trouble in edge["troubles"]],
        columns=["kind", "server", "times"],
    )
    repair = "Other servers were asked instead. `testbed destroy` and `testbed deploy` replace its files."
    for kind, server, times in troubles.groupby(["kind", "server"], as_index=False).sum().to_numpy():
        if kind == "corrupt":
            yield Finding(Weight.NOTE, f"cache-{server} sent a corrupt chunk {times} times. {repair}")
        elif kind == "missing":
            yield Finding(Weight.NOTE, f"cache-{server} lacked a video's chunks {times} times. {repair}")
        elif server not in planned:
            yield Finding(Weight.FLAW, f"cache-{server} went down or hung, with no fault planned for it.")
