"""Puts a plan into force: the throttle on the caches, and the routing on the edges."""

import hashlib
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from optimizer.inputs.errors import InputError
from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.planfile import load_plan, save_plan
from optimizer.model.system import System
from optimizer.planning import make_plan
from optimizer.routing.rules import resolve
from optimizer.simulation.long_run import routing_table
from testbed.content.filler import BYTES_PER_MBIT
from testbed.content.system import build_system
from testbed.deployment import networks
from testbed.deployment.deployed import Deployment
from testbed.deployment.edges import EdgeControl, open_edges
from testbed.deployment.networks import Conditions, conditions_of
from testbed.network.throttle import check_loss
from testbed.progress import step, warn, warn_once

_imported: dict[str, tuple[object, dict[str, str]]] = {}  # by a rule's module: its spec, and its sources


@dataclass(frozen=True)
class Throttle:
    """The rate of every stream, in playback terms and on the wire, and the networks that they cross."""

    planned_mbps: list[list[float]]  # [server][stream]
    speedup: float
    size_scale: float
    networks: dict[int, Conditions] = field(default_factory=dict)  # by server, where not ideal

    @classmethod
    def of(cls, deployment: Deployment, plan: Plan, speedup: float) -> "Throttle":
        rates = [
            (weights[: server.streams] * server.rate_mbps).tolist()
            for server, weights in zip(deployment.scenario.each_server, plan.stream_weights, strict=True)
        ]
        return cls(rates, speedup, deployment.content.size_scale, conditions_of(deployment.scenario))

    def wire_mbps(self, share: float = 1.0) -> list[list[float]]:
        return [[rate * self.speedup * self.size_scale * share for rate in row] for row in self.planned_mbps]

    def bytes_per_s(self, share: float = 1.0) -> list[list[float]]:
        return self.wire_mbps(share * BYTES_PER_MBIT)

    def playback_mbit(self, wire_bytes: float) -> float:
        return wire_bytes / BYTES_PER_MBIT / self.size_scale


def install_plan(
    deployment: Deployment,
    edges: EdgeControl,
    system: System,
    plan: Plan,
    routing: str,
    throttle: Throttle,
    label: str = "",
) -> list[bool]:
    """Gives, for each server, whether tc shapes it. The edge paces the others."""
    shaped, for_edges = _set_kernels(deployment, throttle)
    name, _ = resolve(routing)
    edges.ask(
        "load",
        label=label,
        table=routing_table(system, plan).to_json(),
        routing=name,
        rule_files=rule_files(name),
        speedup=throttle.speedup,
        bytes_per_s=throttle.bytes_per_s(),
        fetch_ahead=deployment.scenario.edges.fetch_ahead_segments,
        paced=[not by_tc for by_tc in shaped],
        networks=for_edges,
    )
    return shaped


def _set_kernels(
    deployment: Deployment, throttle: Throttle
) -> tuple[list[bool], list[dict[str, Any] | None]]:
    """Gives which servers tc shapes, and what of each one's network is left for the edges."""
    check_loss(deployment.scenario, deployment.state.record.unshaped)
    rates = throttle.wire_mbps()
    shaped = deployment.throttle(rates)
    return shaped, networks.apply(deployment, throttle.networks, shaped, rates, throttle.speedup)


def rule_files(rule: str) -> dict[str, str]:
    """The source of a user's routing or bitrate rule: its module, or every module of its package.

    It is the source that the simulator runs, which an edit to the file does not change until a reload.
    """
    name = rule.partition(":")[0]
    if ":" not in rule or name.partition(".")[0] == "optimizer":
        return {}
    spec, now = sys.modules[name].__spec__, _read_sources(sys.modules[name.partition(".")[0]])
    if name not in _imported or _imported[name][0] is not spec:
        _imported[name] = spec, now
    if now != _imported[name][1]:
        warn_once(
            f"The source of {rule} was edited after Python imported it, and the earlier version is used. "
            "For the new one, start again, or call importlib.reload on its module."
        )
    return _imported[name][1]


def _read_sources(module: ModuleType) -> dict[str, str]:
    if hasattr(module, "__path__"):
        paths = [(Path(root).parent, path) for root in module.__path__ for path in Path(root).rglob("*.py")]
    else:
        path = Path(str(module.__file__))
        paths = [(path.parent, path)]
    return {str(path.relative_to(top)): path.read_text(encoding="utf-8") for top, path in paths}


def install_default_plan(deployment: Deployment) -> None:
    """Let the videos play in real time, under the plan for the scenario's own rates."""
    label = hashlib.sha256((deployment.scenario.text + deployment.content.digest).encode()).hexdigest()[:16]
    system = build_system(deployment.scenario)
    saved = deployment.folder / f"plan-{label}.json"
    if not saved.exists():
        save_plan(_default_plan(system), saved)
    plan = load_plan(saved, system)
    throttle = Throttle.of(deployment, plan, speedup=1)
    with open_edges(deployment) as edges:
        # What is left for the edges depends on the caches and on trace files, which the label does not cover.
        reports = [None] if throttle.networks else edges.ask("report")
        if all(report and report["label"] == label for report in reports):
            _set_kernels(deployment, throttle)  # a cache may be new, but nobody's view need end
        else:
            install_plan(deployment, edges, system, plan, "plan", throttle, label)


def _default_plan(system: System) -> Plan:
    try:
        with step("Planning for the scenario's own rates") as progress:
            return make_plan(system, progress=progress)
    except InputError as error:
        warn(f"{error} Until a run sets another plan, the videos play under the uniform one.")
        return uniform_plan(system)
