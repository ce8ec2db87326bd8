"""Times chunks through the real path and throttle, and fits the model to what the links do."""

import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from optimizer.inputs.files import read_json, write_json
from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.system import System
from optimizer.routing.dispatcher import Dispatcher
from optimizer.routing.rules import PLAN_ROUTING
from optimizer.simulation.long_run import routing_table
from testbed.content.filler import BYTES_PER_MBIT
from testbed.deployment import Deployment
from testbed.deployment.edges import Edges
from testbed.deployment.enforcing import Throttle, install_plan
from testbed.experiment.calibration.link_fit import TimedFetch, fit_link
from testbed.network.throttle import RATE_TOLERANCE
from testbed.progress import step

Calibration = dict[str, Any]  # as calibration.json

_SECONDS_PER_SIZE = 0.6
_LEAST_CHUNKS = 5
_FRESH_S = 3600
_POOR_FIT = 0.9


def calibration_for(
    deployment: Deployment, edges: Edges, system: System, speedup: float, routing: str
) -> Calibration:
    """The last calibration if it is recent, clean and of the same path, and a new one otherwise."""
    saved = deployment.folder / "calibration.json"
    if saved.exists():
        last: Calibration = read_json(saved, limit_mb=50)
        same = last.get("conditions") == _conditions(deployment, system, speedup, routing)
        if same and not last["warnings"] and time.time() - last["made_at"] < _FRESH_S:
            return last
    return calibrate(deployment, edges, system, speedup, routing)


def calibrate(
    deployment: Deployment, edges: Edges, system: System, speedup: float, routing: str
) -> Calibration:
    conditions = _conditions(deployment, system, speedup, routing)
    plan = _whole_links(system)
    throttle = Throttle.of(deployment, plan, speedup)
    sizes_mbit = np.geomspace(min(system.chunk_mbit[0], system.chunk_mbit[-1] / 3), system.chunk_mbit[-1], 3)
    longest_s = sizes_mbit.sum() / system.link_mbps.min() / speedup * _LEAST_CHUNKS
    with step(f"Calibrating at speed-up {speedup:g}"):
        shaped = install_plan(deployment, edges, system, plan, PLAN_ROUTING, throttle)
        timings = edges.ask(
            "time_chunks",
            timeout_s=120 + 10 * longest_s,
            sizes=[max(16, round(size * BYTES_PER_MBIT * throttle.size_scale)) for size in sizes_mbit],
            single=conditions["single_chunks"],
            seconds=_SECONDS_PER_SIZE,
            least=_LEAST_CHUNKS,
        )
    runs: dict[int, list[TimedFetch]] = {}
    for link in (link for edge in timings for link in edge):
        for run in link["runs"]:
            timed = TimedFetch(throttle.playback_mbit(run["bytes"]), np.array(run["times_s"]) * speedup)
            runs.setdefault(link["server"], []).append(timed)
    servers = [_describe(server, runs[server], system, shaped[server]) for server in sorted(runs)]
    calibration = {
        "format": 1,
        "speedup": speedup,
        "made_at": time.time(),
        "conditions": conditions,
        "servers": servers,
        "warnings": [warning for server in servers for warning in _doubts(server, speedup)],
    }
    write_json(deployment.folder / "calibration.json", calibration)
    return calibration


def calibrated(system: System, calibration: Calibration) -> System:
    """The system with the links as they were measured. A server that holds no chunk keeps its own figures."""
    fields = {
        name: getattr(system, name).astype(float) for name in ("link_mbps", "latency_s", "random_share")
    }
    overheads = system.overhead_s_per_mbit.astype(float)
    for fit in calibration["servers"]:
        server = fit["server"]
        fields["link_mbps"][server] = fit["rate_mbps"]
        fields["latency_s"][server] = fit["latency_s"]
        fields["random_share"][server] = fit["random_share"]
        overheads[server] = 0
    return replace(system, overhead_s_per_mbit=overheads, **fields)


def _conditions(deployment: Deployment, system: System, speedup: float, routing: str) -> dict[str, Any]:
    dispatcher = Dispatcher(routing_table(system, _whole_links(system)), routing)
    dispatcher.arrive(0.0, 0, int(system.lengths.argmax()), 0)
    return {
        "speedup": speedup,
        "single_chunks": all(fetch.count == 1 for _, fetch in dispatcher.assign(0.0)),
        "content": deployment.content.digest,
        "link_mbps": system.link_mbps.tolist(),
        "servers": [server.model_dump(mode="json") for server in deployment.scenario.servers],
        "hosts": [host.address for role in ("cache", "edge") for host in deployment.hosts(role)],
    }


def _whole_links(system: System) -> Plan:
    plan = uniform_plan(system)
    weights, choice = np.zeros_like(plan.stream_weights), np.zeros_like(plan.stream_choice)
    weights[:, 0] = choice[:, :, 0] = 1
    return replace(plan, stream_weights=weights, stream_choice=choice)


def _describe(server: int, runs: list[TimedFetch], system: System, shaped: bool) -> dict[str, Any]:
    largest = max(runs, key=lambda run: run.chunk_mbit)
    return {
        "server": server,
        "planned_mbps": float(system.link_mbps[server]),
        **asdict(fit_link(runs)),
        "achieved_mbps": largest.chunk_mbit / largest.time_s(),
        "shaped_by": "tc" if shaped else "edge",
        "samples": [
            {"chunk_mbit": run.chunk_mbit, "time_s": time_s} for run in runs for time_s in run.block_times_s()
        ],
    }


def _doubts(fit: dict[str, Any], speedup: float) -> list[str]:
    link = f"The link of cache-{fit['server']}"
    rates = f"{fit['achieved_mbps']:.4g} Mbit/s in calibration, where {fit['planned_mbps']:.4g} is planned"
    if fit["achieved_mbps"] < fit["planned_mbps"] * (1 - RATE_TOLERANCE):
        return [f"{link} gave only {rates}. Lower its rate_mbps, or the speed-up ({speedup:g})."]
    if fit["achieved_mbps"] > fit["planned_mbps"] * (1 + RATE_TOLERANCE):
        return [f"{link} gave {rates}: its throttle is not holding."]
    if fit["r_squared"] < _POOR_FIT:
        return [f"{link} was unsteady in calibration (R² = {fit['r_squared']:.2f}). Is the machine busy?"]
    return []
