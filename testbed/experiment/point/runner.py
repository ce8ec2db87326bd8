"""One point against our own target: the deployment's edges, under a plan and a routing.

The clients play a crowd and give records, whatever the target. The plan, the replay and the edges' reports
are what this one adds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimizer.model.load import stream_loads
from optimizer.model.system import Floats, System
from optimizer.routing.rules import follows_plan
from optimizer.schedule import Schedule
from optimizer.simulation.long_run import Replay, replay
from testbed.deployment import Deployment
from testbed.deployment.edges import EdgeControl
from testbed.deployment.enforcing import install_plan
from testbed.deployment.shaping import Shaper, Throttle
from testbed.experiment.calibration import Calibration, calibrated, calibration_for
from testbed.experiment.point.clients import Crowd, ready_clients
from testbed.experiment.point.faults import Injector
from testbed.experiment.point.inputs import PlannedPoint
from testbed.experiment.point.measure import measure
from testbed.experiment.point.networks import network_findings
from testbed.experiment.point.players import Players
from testbed.experiment.point.proxy import Proxies, ProxyReport
from testbed.experiment.point.streams import prove_shaping, stream_table
from testbed.experiment.point.validity import Evidence, Finding, Weight, judge
from testbed.progress import step, warn


@dataclass(frozen=True)
class Outcome:
    calibration: Calibration
    evidence: Evidence
    findings: list[Finding]
    networks: list[dict[str, Any]]
    proxy: ProxyReport | None = None

    def has(self, weight: Weight) -> bool:
        return any(finding.weight is weight for finding in self.findings)


@dataclass(frozen=True)
class PointRunner:
    """A deployment that is ours alone for now, and the client to use on it."""

    deployment: Deployment
    edges: EdgeControl
    client: str
    on_progress: Callable[[str], None] = lambda text: None

    def play(self, point: PlannedPoint, speedup: float, folder: Path, heading: str) -> Outcome:
        """Play the point, leaving the clients' raw results in the folder."""
        self._revive_caches()
        calibration = calibration_for(self.deployment, self.edges, point.system, speedup, point.routing)
        with step(heading) as update:

            def progress(text: str) -> None:
                update(text)
                self.on_progress(f"{heading}: {text}")

            system = calibrated(point.system, calibration)
            if proxies := system.proxy and Proxies(self.deployment, self.edges, point):
                proxies.prepare(progress)
            evidence, shaper = self._gather(point, system, speedup, folder, progress)
            proxy = proxies.report(evidence, folder) if proxies else None
        findings = [
            *judge(evidence, proxy.findings if proxy else []),
            *network_findings(shaper, evidence.streams),
        ]
        findings += [Finding(Weight.NOTE, text) for text in calibration["warnings"]]
        return Outcome(calibration, evidence, findings, shaper.records(), proxy)

    def _gather(
        self,
        point: PlannedPoint,
        system: System,
        speedup: float,
        folder: Path,
        progress: Callable[[str], None],
    ) -> tuple[Evidence, Shaper]:
        deployment, edges, schedule = self.deployment, self.edges, point.schedule
        expected = replay(system, point.plan, schedule, point.routing, point.faults)
        players = Players.of(system, point.plan, schedule)
        crowd = crowd_at_edges(deployment, schedule, expected, players)
        throttle = Throttle.of(deployment, point.plan, speedup)
        unslowed = set(throttle.networks) - {fault.server for fault in point.faults if fault.kind == "slow"}
        shaper = install_plan(
            deployment, edges, system, point.plan, point.routing, throttle, tc_may_trace=unslowed
        )
        before = prove_shaping(deployment, edges, shaper.links)
        injector = Injector(deployment, edges, shaper, point.faults)
        warmup = int((~schedule.measured).sum())
        progress("starting the clients")
        try:
            with (
                shaper.playing(),
                ready_clients(deployment, self.client, crowd, speedup) as clients,
            ):
                edges.ask("start")
                shaper.start_traces()
                with injector.running():
                    clients.play(lambda done: progress(_views_text(done, warmup, len(schedule) - warmup)))
                try:
                    reports, qualities = edges.ask("report"), _qualities_given(edges, schedule)
                finally:
                    played = clients.collect(folder)
        finally:
            injector.mend()
        after = deployment.shaped_bytes() if before else {}
        streams = stream_table(
            reports,
            throttle,
            stream_loads(system, point.plan) if follows_plan(point.routing) and not players else None,
            {key: after.get(key, 0) - before[key] for key in before},
            allowed_latency_s(point.system, system),
            system.round_trip_s,
            shaper.links,
        )
        measurement = measure(played, schedule, system, qualities, players)
        evidence = Evidence(
            measurement,
            streams,
            reports,
            played,
            clients.threads,
            injector.made,
            injector.missed,
            speedup,
            system.segment_s,
            deployment.scenario.edges.memory_mb,
        )
        return evidence, shaper

    def _revive_caches(self) -> None:
        """A run that was killed during a fault leaves its cache stopped."""
        for server in sorted(
            {server for edge in self.edges.ask("report") if edge for server in edge["down"]}
        ):
            warn(f"cache-{server} is down. Starting it.")
            self.deployment.start_cache(server)


def crowd_at_edges(
    deployment: Deployment, schedule: Schedule, expected: Replay, players: Players | None = None
) -> Crowd:
    """The schedule's views, each with its edge's URL, and as long as the replay expects it to be."""
    views = len(schedule)
    edge_urls = [deployment.edge_url(edge) for edge in range(len(deployment.hosts("edge")))]
    playlists = np.where(players.is_player if players else np.zeros(views), "adaptive", "master")
    columns = (column.tolist() for column in (schedule.edge, schedule.video, playlists, schedule.seed))
    urls = [
        f"{edge_urls[edge]}/videos/{video}/{playlist}.m3u8?seed={seed}"
        for edge, video, playlist, seed in zip(*columns, strict=True)
    ]
    download_s = np.array([np.nanmax(expected.done_s(view), initial=0) for view in range(views)])
    return Crowd(schedule.start_s, urls, download_s, players)


def _views_text(done: int, warmup: int, measured: int) -> str:
    return (
        f"warming up: {done} of {warmup} views" if done < warmup else f"{done - warmup} of {measured} views"
    )


def _qualities_given(edges: EdgeControl, schedule: Schedule) -> pd.Series:
    """By view, the one quality that its master playlist offered. A player chooses its own, and has none."""
    by_edge = [dict(zip(*answer, strict=True)) for answer in edges.ask("qualities")]
    views = zip(schedule.edge.tolist(), schedule.seed.tolist(), strict=True)
    return pd.Series([by_edge[edge].get(seed) for edge, seed in views], dtype="Int64")


def allowed_latency_s(declared: System, found: System) -> Floats:
    """Each server's time for a chunk that is not held against its rate: what is both declared and found."""
    return np.minimum(declared.latency_s, found.latency_s)
