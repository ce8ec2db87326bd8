"""Times chunks through the real path and throttle, and fits the model to what the links did."""

import time
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from optimizer.inputs.files import read_json, write_json
from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.system import Floats, System
from optimizer.routing.dispatcher import Dispatcher
from optimizer.routing.rules import PLAN_ROUTING
from optimizer.simulation.long_run import routing_table
from testbed.content.filler import BYTES_PER_MBIT
from testbed.deployment import Deployment
from testbed.deployment.edges import EdgeControl
from testbed.deployment.enforcing import install_plan
from testbed.deployment.shaping import Link, Throttle
from testbed.network.throttle import RATE_TOLERANCE
from testbed.progress import step

_NEAR, _FAR = 4, 16
_MAD_TO_SD = 1.4826
_BLOCKS = 8
_TICK_S = 0.001  # real, of the timers that pace a link


@dataclass(frozen=True)
class TimedFetch:
    """Chunks of one size, fetched back to back."""

    chunk_mbit: float
    arrivals_s: Floats
    tick_s: float = 0.0  # a chunk is handed over at the nearest

    def time_s(self) -> float:
        """The mean chunk time. A median over long spans, which one hiccup of the machine does not move."""
        span = len(self.arrivals_s) // 2
        return float(np.median(self.arrivals_s[span:] - self.arrivals_s[:-span]) / span)

    def block_times_s(self) -> list[float]:
        """The mean chunk time in each of a few equal parts of the run."""
        marks = np.unique(np.linspace(0, len(self.arrivals_s) - 1, _BLOCKS + 1).astype(int))
        return list(map(float, np.diff(self.arrivals_s[marks]) / np.diff(marks)))

    def spread_s(self) -> float:
        """The standard deviation of a chunk's time, counting only what builds up from chunk to chunk.

        A late timer delays one chunk and hurries the next, so it adds the same variance to a span of any
        length. A random service time adds variance in proportion to the length. Rounding to ticks moves a
        span by half a tick either way, which by its phase may show in long spans and not in short ones.
        """
        if len(self.arrivals_s) < 4 * _FAR:
            return 0.0
        near, far = self._span_variance(_NEAR), self._span_variance(_FAR)
        builds_up = far > 2 * max(near, (_MAD_TO_SD * self.tick_s / 2) ** 2)
        return float(np.sqrt((far - near) / (_FAR - _NEAR))) if builds_up else 0.0

    def _span_variance(self, span: int) -> float:
        lengths = self.arrivals_s[span:] - self.arrivals_s[:-span]
        return float(_MAD_TO_SD * np.median(np.abs(lengths - np.median(lengths)))) ** 2


@dataclass(frozen=True)
class LinkFit:
    rate_mbps: float
    latency_s: float
    random_share: float
    r_squared: float


def fit_link(runs: list[TimedFetch]) -> LinkFit:
    sizes = np.array([run.chunk_mbit for run in runs])
    times = np.array([run.time_s() for run in runs])
    s_per_mbit, latency_s = np.polyfit(sizes, times, 1)
    if latency_s < 0 or s_per_mbit <= 0:
        s_per_mbit, latency_s = sizes @ times / (sizes @ sizes), 0.0
    shares = [run.spread_s() / (run.chunk_mbit * s_per_mbit) for run in runs]
    block_sizes, block_times = np.array(
        [(run.chunk_mbit, time_s) for run in runs for time_s in run.block_times_s()]
    ).T
    unexplained = np.sum((block_times - latency_s - s_per_mbit * block_sizes) ** 2)
    r_squared = 1 - unexplained / np.sum((block_times - block_times.mean()) ** 2)
    return LinkFit(
        float(1 / s_per_mbit), float(latency_s), min(1.0, float(np.median(shares))), float(r_squared)
    )


Calibration = dict[str, Any]  # as calibration.json

_SECONDS_PER_SIZE = 0.6
_LEAST_CHUNKS = 5
_PINGS, _JITTERED_PINGS, _PINGING_S = 9, 40, 0.3
_NEAR_S = 0.002  # real. An undeclared round trip below this is left in the time for each chunk
_FRESH_S = 3600
_POOR_FIT = 0.9
_TIMINGS = 3  # at most, while one finds what the scenario does not declare
_ROUND_TRIP_SLACK, _RANDOM_SHARE_SLACK = 1.5, 0.1  # a factor and a difference, over what is declared


def calibration_for(
    deployment: Deployment, edges: EdgeControl, system: System, speedup: float, routing: str
) -> Calibration:
    """The last calibration if it is recent, clean and of the same path, and a new one otherwise."""
    saved = deployment.folder / "calibration.json"
    if saved.exists():
        last: Calibration = read_json(saved, limit_mb=50)
        same = last.get("conditions") == _conditions(deployment, system, speedup, routing)
        is_clean = same and not last["warnings"] and not _undeclared(last["servers"], system, speedup)
        if is_clean and time.time() - last["made_at"] < _FRESH_S:
            return last
    return calibrate(deployment, edges, system, speedup, routing)


def calibrate(
    deployment: Deployment, edges: EdgeControl, system: System, speedup: float, routing: str
) -> Calibration:
    """A busy machine looks like a distant or unsteady server, so such a finding is timed again."""
    conditions = _conditions(deployment, system, speedup, routing)
    fits: dict[int, dict[str, Any]] = {}
    doubted: dict[int, str] = {}
    with step(f"Calibrating at speed-up {speedup:g}") as progress:
        for _ in range(_TIMINGS):
            timed = _time_links(deployment, edges, system, speedup, conditions["single_chunks"])
            fits |= {fit["server"]: fit for fit in timed if fit["server"] in doubted or not fits}
            if not (doubted := _undeclared(list(fits.values()), system, speedup)):
                break
            progress(f"timing cache-{min(doubted)} again")
    servers = list(fits.values())
    calibration = {
        "format": 1,
        "speedup": speedup,
        "made_at": time.time(),
        "conditions": conditions,
        "servers": servers,
        "warnings": [
            *(text for fit in servers for text in _doubts(fit, speedup)),
            *_still_undeclared(doubted),
        ],
    }
    write_json(deployment.folder / "calibration.json", calibration)
    return calibration


def _time_links(
    deployment: Deployment, edges: EdgeControl, system: System, speedup: float, single_chunks: bool
) -> list[dict[str, Any]]:
    """The fit of each server that holds a chunk."""
    plan = _whole_links(system)
    throttle = Throttle.of(deployment, plan, speedup)
    # The model has no loss, and it takes a trace as shares of the rate that is found here.
    throttle = replace(
        throttle, networks={server: want.steady() for server, want in throttle.networks.items()}
    )
    sizes_mbit = np.geomspace(min(system.chunk_mbit[0], system.chunk_mbit[-1] / 3), system.chunk_mbit[-1], 3)
    longest_s = sizes_mbit.sum() / system.link_mbps.min() / speedup * _LEAST_CHUNKS
    links = install_plan(deployment, edges, system, plan, PLAN_ROUTING, throttle).links
    trips = _round_trips(edges, throttle)
    hidden_s = [_modelled_round_trip_s(trips.get(server, {})) / speedup for server in range(system.servers)]
    timings = edges.ask(
        "time_chunks",
        timeout_s=120 + 10 * longest_s + 100 * max(hidden_s),
        round_trips_s=hidden_s,
        sizes=[max(16, round(size * BYTES_PER_MBIT * throttle.size_scale)) for size in sizes_mbit],
        single=single_chunks,
        seconds=_SECONDS_PER_SIZE,
        least=_LEAST_CHUNKS,
    )
    runs: dict[int, list[TimedFetch]] = {}
    for link in (link for edge in timings for link in edge):
        for run in link["runs"]:
            arrivals_s = np.array(run["times_s"]) * speedup
            timed = TimedFetch(throttle.playback_mbit(run["bytes"]), arrivals_s, _TICK_S * speedup)
            runs.setdefault(link["server"], []).append(timed)
    return [_describe(links[server], runs[server], system) | trips[server] for server in sorted(runs)]


def calibrated(system: System, calibration: Calibration) -> System:
    """The system with the links as they were measured. A server that holds no chunk keeps its own figures."""
    names = ("link_mbps", "latency_s", "random_share", "round_trip_s")
    fields = {name: getattr(system, name).astype(float) for name in names}
    overheads = system.overhead_s_per_mbit.astype(float)
    for fit in calibration["servers"]:
        server = fit["server"]
        fields["link_mbps"][server] = fit["rate_mbps"]
        fields["latency_s"][server] = fit["latency_s"]
        fields["random_share"][server] = fit["random_share"]
        fields["round_trip_s"][server] = _modelled_round_trip_s(fit)
        overheads[server] = 0
    return replace(system, overhead_s_per_mbit=overheads, **fields)


def _round_trips(edges: EdgeControl, throttle: Throttle) -> dict[int, dict[str, Any]]:
    """Time requests for one byte, one after the other. Each takes a round trip and nothing else."""
    delayed = {server for server, want in throttle.networks.items() if want.is_delayed}
    pings = _JITTERED_PINGS if any(want.jitter_ms for want in throttle.networks.values()) else _PINGS
    answers = edges.ask(
        "time_chunks", sizes=[1], single=True, seconds=_PINGING_S if delayed else 0, least=pings
    )
    runs: dict[int, list[TimedFetch]] = {}
    for link in (link for edge in answers for link in edge if link["runs"]):
        runs.setdefault(link["server"], []).append(TimedFetch(0, np.array(link["runs"][0]["times_s"])))
    trips = {}
    for server, own in runs.items():
        least_s = min(float(np.diff(run.arrivals_s).min()) for run in own)
        is_distant = server in delayed or least_s > _NEAR_S
        real_s = float(np.mean([run.time_s() for run in own])) if is_distant else least_s
        trips[server] = {"round_trip_s": real_s * throttle.speedup, "is_distant": is_distant}
    distant = [server for server, trip in trips.items() if trip["is_distant"]]
    handshakes_s = _handshakes_s(edges, distant, pings, throttle.speedup) if distant else {}
    return {server: trip | {"handshake_s": handshakes_s.get(server)} for server, trip in trips.items()}


def _handshakes_s(edges: EdgeControl, servers: list[int], count: int, speedup: float) -> dict[int, float]:
    """The network's share of each round trip. The rest is the time that the server takes to answer."""
    by_server = zip(*edges.ask("time_handshakes", servers=servers, count=count), strict=True)
    found = zip(servers, map(np.concatenate, by_server), strict=True)
    return {server: float(np.median(times_s)) * speedup for server, times_s in found if len(times_s)}


def _modelled_round_trip_s(fit: dict[str, Any]) -> float:
    return float(fit["round_trip_s"]) if fit.get("is_distant") else 0.0


def _conditions(deployment: Deployment, system: System, speedup: float, routing: str) -> dict[str, Any]:
    dispatcher = Dispatcher(routing_table(system, _whole_links(system)), routing)
    dispatcher.arrive(0.0, 0, int(system.lengths.argmax()), 0)
    return {
        "speedup": speedup,
        "single_chunks": all(fetch.count == 1 for _, fetch in dispatcher.assign(0.0)),
        "content": deployment.content.digest,
        "link_mbps": system.link_mbps.tolist(),
        "servers": [
            server.model_dump(mode="json", exclude={"network": {"loss_percent", "trace", "trace_columns"}})
            for server in deployment.scenario.servers
        ],
        "hosts": [host.address for role in ("cache", "edge") for host in deployment.hosts(role)],
    }


def _whole_links(system: System) -> Plan:
    plan = uniform_plan(system)
    weights, choice = np.zeros_like(plan.stream_weights), np.zeros_like(plan.stream_choice)
    weights[:, 0] = choice[:, :, 0] = 1
    return replace(plan, stream_weights=weights, stream_choice=choice)


def _describe(link: Link, runs: list[TimedFetch], system: System) -> dict[str, Any]:
    largest = max(runs, key=lambda run: run.chunk_mbit)
    return {
        "server": link.server,
        "planned_mbps": float(system.link_mbps[link.server]),
        **asdict(fit_link(runs)),
        "achieved_mbps": largest.chunk_mbit / largest.time_s(),
        "shaped_by": link.rate_by,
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


def _undeclared(fits: list[dict[str, Any]], declared: System, speedup: float) -> dict[int, str]:
    """By server, what the replay would take from its fit though the scenario does not declare it."""
    found = {}
    for fit in fits:
        server, trip_s = fit["server"], _modelled_round_trip_s(fit)
        declared_s = declared.round_trip_s[server] + declared.latency_s[server]
        if trip_s > _ROUND_TRIP_SLACK * declared_s + _NEAR_S * speedup:
            found[server] = f"a round trip of {trip_s * 1000:.3g} ms"
        elif fit["random_share"] > declared.random_share[server] + _RANDOM_SHARE_SLACK:
            found[server] = f"a random share of {fit['random_share']:.2f}"
    return found


def _still_undeclared(found: dict[int, str]) -> list[str]:
    if not found:
        return []
    others = f" and the like for {len(found) - 1} more" if len(found) > 1 else ""
    return [
        f"Calibration found {found[min(found)]} for cache-{min(found)}{others}, which the scenario does not "
        f"declare, in {_TIMINGS} timings running. The replay and the long run count it. If the link is like "
        "that, set the server's latency_ms or random_share. If not, the machine was busy: measure again."
    ]
