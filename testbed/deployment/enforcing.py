"""Puts a plan into force: the throttle on the caches, and the routing on the edges."""

import hashlib
import sys
from collections.abc import Collection
from pathlib import Path
from types import ModuleType

from optimizer.inputs.errors import InputError
from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.planfile import load_plan, save_plan
from optimizer.model.system import System
from optimizer.planning import make_plan
from optimizer.routing.rules import resolve
from optimizer.simulation.long_run import routing_table
from testbed.content.system import build_system
from testbed.deployment.deployed import Deployment
from testbed.deployment.edges import EdgeControl, open_edges
from testbed.deployment.shaping import Shaper, Throttle
from testbed.progress import step, warn, warn_once

_imported: dict[str, tuple[object, dict[str, str]]] = {}  # by a rule's module: its spec, and its sources


def install_plan(
    deployment: Deployment,
    edges: EdgeControl,
    system: System,
    plan: Plan,
    routing: str,
    throttle: Throttle,
    label: str = "",
    tc_may_trace: Collection[int] = (),
) -> Shaper:
    """Gives the shaper that is now in force, which takes `tc_may_trace`."""
    shaper = Shaper(deployment, throttle, tc_may_trace)
    name, _ = resolve(routing)
    edges.ask(
        "load",
        label=label,
        table=routing_table(system, plan).to_json(),
        routing=name,
        rule_files=rule_files(name),
        fetch_ahead=deployment.scenario.edges.fetch_ahead_segments,
        **shaper.edge_form(),
    )
    return shaper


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
            Shaper(deployment, throttle)  # a cache may be new, but nobody's view need end
        else:
            install_plan(deployment, edges, system, plan, "plan", throttle, label)


def _default_plan(system: System) -> Plan:
    try:
        with step("Planning for the scenario's own rates") as progress:
            return make_plan(system, progress=progress)
    except InputError as error:
        warn(f"{error} Until a run sets another plan, the videos play under the uniform one.")
        return uniform_plan(system)
