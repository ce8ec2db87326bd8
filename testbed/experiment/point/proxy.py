"""A point's proxies: caches in a known state before it, and their own account of it afterwards."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimizer.analytic.hit_ratio import estimate_hit_ratio
from optimizer.model.misses import video_mbit
from optimizer.model.plan import uniform_plan
from optimizer.simulation.long_run import Replay
from optimizer.simulation.simulated_proxy import CacheUse, first_contents
from testbed.content.filler import BYTES_PER_MBIT, size_scale
from testbed.deployment import Deployment
from testbed.deployment.edges import EdgeControl
from testbed.deployment.enforcing import install_plan
from testbed.deployment.proxy import ProxySetup
from testbed.deployment.shaping import Throttle
from testbed.experiment.point.inputs import PlannedPoint
from testbed.experiment.point.validity import Evidence, Finding, Weight
from testbed.hosts.agent.proxy import REQUESTS
from testbed.hosts.codec import HEADER_BYTES
from testbed.transport.remote import each

_FILLING_MBPS = 2000  # on the wire, for the fastest server
_FILLED_AT_ONCE = 400
_HIT_RATIO_GAP = 0.03
_NEARLY_FULL, _OVERFULL = 0.9, 1.05
_LATE_WAKING_S = 0.1
_LINE = re.compile(
    r"^(\d+\.\d+) (\d+\.\d+) 20[06] (\S+) \S+ /views/(\d+)-(\d+)-shared-\w+/(\d+)\.\w+ "
    r".*?sid=(?:\\x22|\\?\")(\d+)",
    re.MULTILINE,
)
_COLUMNS = {"ended_s": float, "took_s": float, "outcome": str}
_COLUMNS |= dict.fromkeys(("video", "quality", "segment", "seed"), int)


@dataclass(frozen=True)
class ProxyReport:
    use: CacheUse | None  # None if the logs can't be believed
    findings: list[Finding]


class Proxies:
    def __init__(self, deployment: Deployment, edges: EdgeControl, point: PlannedPoint) -> None:
        self._deployment, self._edges, self._point = deployment, edges, point
        self._remotes = [deployment.remote(host) for host in deployment.hosts("edge")]
        self._processes: list[list[int]] = []

    def prepare(self, progress: Callable[[str], None]) -> None:
        """Empty each cache, and give it what the replay's starts with. It leaves another plan in force."""
        deployment, point, system = self._deployment, self._point, self._point.system
        progress("emptying the caches")
        self._processes = each(lambda remote: remote.call("restart_proxy"), self._remotes)
        contents = [first_contents(system, point.plan, point.schedule, edge) for edge in range(system.edges)]
        if not (most := max(map(len, contents))):
            return
        plan, speedup = (
            uniform_plan(system),
            _FILLING_MBPS / system.link_mbps.max() / deployment.content.size_scale,
        )
        throttle = replace(Throttle.of(deployment, plan, speedup), networks={})
        install_plan(deployment, self._edges, system, plan, "plan", throttle)
        for first in range(0, most, _FILLED_AT_ONCE):
            progress(f"filling the caches: {first:,} of {most:,} segments")
            batches = [{"segments": own[first : first + _FILLED_AT_ONCE]} for own in contents]
            self._edges.ask_each("warm", batches, timeout_s=3600)

    def report(self, evidence: Evidence, folder: Path) -> ProxyReport:
        """Their logs, checked against what the edges served and the clients got, and kept in the folder."""
        edges, received = evidence.edges, len(evidence.measurement.segments)
        states = each(lambda remote: remote.call("report_proxy"), self._remotes)
        logs, flaws = [], []
        for remote, state, before, edge in zip(self._remotes, states, self._processes, edges, strict=True):
            name, path = remote.host.name, folder / f"{remote.host.name}.proxy.log"
            if state["has_log"]:
                remote.get(REQUESTS, path)
            logs.append(log := read_log(path.read_text(errors="replace") if state["has_log"] else ""))
            if state["trouble"] or set(state["processes"]) - set(before):
                cause = state["trouble"] or "one of its processes was replaced"
                flaws.append(f"The proxy of {name} died during the point: {cause}. See proxy.log there.")
            elif (misses := int((~log["hit"]).sum())) != edge["shared_segments"]:
                flaws.append(
                    f"The proxy of {name} logged {misses:,} misses of scheduled views, but its edge served "
                    f"{edge['shared_segments']:,} segments. "
                    "Close any player, and check proxy.config if it is set."
                )
        log = pd.concat(logs, keys=range(len(logs)), names=["edge", None]).reset_index("edge")
        if not flaws and len(log) < received:
            flaws.append(f"The proxies logged {len(log):,} segments, but the clients got {received:,}.")
        if flaws:
            return ProxyReport(None, [Finding(Weight.FLAW, text) for text in flaws])
        notes = self._departures(log, max(state["disk_bytes"] for state in states), evidence.speedup)
        return ProxyReport(self._use(log), [Finding(Weight.NOTE, text) for text in notes])

    def _use(self, log: pd.DataFrame) -> CacheUse:
        system, schedule = self._point.system, self._point.schedule
        use, views = CacheUse.blank(len(schedule)), {seed: n for n, seed in enumerate(schedule.seed.tolist())}
        sizes_mbit = {video: system.media_of(video).chunk_mbit * system.k for video in set(log["video"])}
        for seed, video, quality, segment, is_hit in zip(
            *(log[name] for name in ("seed", "video", "quality", "segment", "hit")), strict=True
        ):
            if seed in views:
                use.count(views[seed], sizes_mbit[video][quality, segment], is_hit)
        return use

    def _departures(self, log: pd.DataFrame, disk_bytes: int, speedup: float) -> Iterator[str]:
        """What nginx does on timers of its own, where the model's cache acts at once."""
        setup = ProxySetup.of(self._point.scenario)
        if setup is None or setup.settings.kind != "nginx":
            return
        scaled = f", which do not scale with the speed-up of {speedup:g}" if speedup != 1 else ""
        if (held := disk_bytes / setup.size_bytes) > (_NEARLY_FULL if scaled else _OVERFULL):
            yield (
                f"nginx held {held:.2f} times its size at the end. "
                f"It evicts only every 10 real seconds{scaled}, "
                "and meanwhile hits more than an LRU cache of that size."
            )
        late_s = woken_late_s(log) * speedup
        if len(late_s) and late_s.mean() > _LATE_WAKING_S:
            yield (
                f"{len(late_s):,} collapsed requests were answered {late_s.mean():.2f} s after their segment "
                f"came, on average. nginx looks for it every 500 real milliseconds{scaled}."
            )


def read_log(text: str) -> pd.DataFrame:
    """The segments that a proxy sent to scheduled views. Times are real, by its host's clock."""
    log = pd.DataFrame(_LINE.findall(text), columns=list(_COLUMNS)).astype(_COLUMNS)
    return log.assign(hit=log.pop("outcome").str.lower().isin(("hit", "stale", "updating")))


def woken_late_s(log: pd.DataFrame) -> pd.Series:
    """For each hit that waited for another request's miss, how long after that miss it ended."""
    log = log.sort_values("ended_s")
    came_s = (
        log["ended_s"].mask(log["hit"]).groupby([log[key] for key in ("edge", "video", "quality", "segment")])
    )
    late_s = log["ended_s"] - came_s.ffill()
    return late_s[log["hit"] & (late_s < log["took_s"])]


def cache_fields(
    point: PlannedPoint,
    replayed: Replay,
    report: ProxyReport | None = None,
    segments: pd.DataFrame | None = None,
) -> dict[str, Any]:
    """A point's figures of its caches. One that was played has its `report` and its `segments`."""
    if point.scenario.proxy is None:
        return {}
    views, span_s = point.schedule.measured, _span_s(point, replayed, segments)
    if replayed.cache_use is None:
        mbit = _uncached_mbit(point, replayed, segments)
        return {"backend_mbps": mbit and mbit / span_s}
    fields = {
        "replay_hit_ratio": replayed.cache_use.hit_ratio(views),
        "estimate_hit_ratio": estimate_hit_ratio(point.system, point.plan) if point.is_steady else None,
    }
    if use := report.use if report else replayed.cache_use:
        fields["backend_mbps"] = use.missed_mbit(views) / span_s
    if report and use:
        fields |= {"hit_ratio": use.hit_ratio(views), "byte_hit_ratio": use.byte_hit_ratio(views)}
    return fields


def far_from_lru(measured: float | None, replayed: float | None) -> Iterator[str]:
    """A warning, if these hit ratios differ."""
    if measured is not None and replayed is not None and abs(measured - replayed) > _HIT_RATIO_GAP:
        yield (
            f"The proxy's hit ratio is {measured:.3f}, where an LRU cache of its size has {replayed:.3f} on "
            "the same views. The replay and the long run are for that LRU cache."
        )


def _uncached_mbit(point: PlannedPoint, replayed: Replay, segments: pd.DataFrame | None) -> float | None:
    """With the kind "none", all that the measured views got came from the storage servers."""
    system, views = point.system, point.schedule.measured
    if segments is not None:
        chunk_bytes = segments.loc[views[segments["view"]], "bytes"] + system.k * HEADER_BYTES
        return float(chunk_bytes.sum()) / BYTES_PER_MBIT / size_scale(point.scenario, system)
    if system.has_players:  # the replay keeps no player's segments
        return None
    return float(video_mbit(system)[point.schedule.video, replayed.quality][views & ~replayed.failed].sum())


def _span_s(point: PlannedPoint, replayed: Replay, segments: pd.DataFrame | None) -> float:
    """The time that the measured views stand for: that of their arrivals, or all of a trace."""
    schedule = point.schedule
    start_s = schedule.start_s[schedule.measured]
    if point.is_poisson and len(start_s) > 1:
        return float(np.ptp(start_s)) * len(start_s) / (len(start_s) - 1)
    if segments is None:
        done_s = schedule.start_s + [
            np.nanmax(replayed.done_s(view), initial=0) for view in range(len(schedule))
        ]
    else:
        done_s = schedule.start_s[segments["view"].to_numpy(int)] + segments["done_s"].to_numpy(float)
    played_s = start_s[-1] + point.system.media_of(schedule.video[-1]).durations_s.sum()
    return float(done_s.max(initial=played_s) - start_s[0])
