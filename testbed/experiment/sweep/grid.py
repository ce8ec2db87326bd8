"""From a request to its points. All that can be refused is refused here, before anything starts."""

import json
import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from analysis.runs.identity import short_digest
from analysis.runs.point import Place, Point, value_text
from optimizer.inputs.errors import InputError
from optimizer.model.plan import Plan
from optimizer.model.planfile import load_plan
from optimizer.model.policies import canonical_policy
from optimizer.model.system import System
from optimizer.planning import check_bitrate, highest_rate, make_plan
from optimizer.routing.rules import PLAN_ROUTING, resolve
from optimizer.schedule import trace_schedule
from optimizer.simulation.growth import NoLongRunError
from optimizer.simulation.long_run import Fault, check_load
from optimizer.solvers.starts import OverloadError
from testbed.content.system import build_system
from testbed.experiment.point.faults import parse_faults
from testbed.experiment.point.inputs import PlannedPoint
from testbed.experiment.sweep import compatibility
from testbed.experiment.sweep.overloaded import Overloaded
from testbed.experiment.sweep.request import Request, Sweep, for_players, require
from testbed.experiment.sweep.schedules import Unscheduled, check_size, with_schedules
from testbed.experiment.sweep.vary import variations
from testbed.progress import step
from testbed.scenario import Scenario
from testbed.scenario.loading import parse_scenario

MOST_POINTS = 1_000
_TRACE_LOAD = 0.9  # a crowd may be more than a plan can carry for long, so it is planned for at most this


@dataclass(frozen=True, eq=False)
class _Variant:
    """The scenario with one value for each `--vary` key."""

    scenario: Scenario
    system: System
    faults: list[Fault]
    given: dict[str, Plan]  # the user's own plans, by name


def sweep_of(scenario: Scenario, request: Request) -> Sweep:
    """One point for each combination of the request's axes."""
    grid = _Grid(scenario, request)
    request, variants = grid.request, grid.variants.values()
    scenarios = [variant.scenario for variant in variants]
    bitrate_rules = [group.rule for variant in variants for group in variant.system.viewers]
    versions = {
        "rules": compatibility.rule_versions([*grid.routings, *bitrate_rules]),
        "plans": {name: short_digest(path.read_bytes()) for name, path in grid.plan_files.items()},
        "files": compatibility.file_versions(scenario, scenarios),
    }
    return Sweep(
        scenario, request, grid.places, compatibility.settings(scenario, request), versions, grid.prepare
    )


class _Grid:
    def __init__(self, scenario: Scenario, request: Request) -> None:
        self.request = request
        self.plan_files = _by_name(request.plans)
        self.routings = _distinct([resolve(name)[0] for name in request.routings or [PLAN_ROUTING]])
        usual = [] if request.plans else ["optimized"]
        self._policies = _distinct([canonical_policy(name) for name in request.policies or usual])
        axes = (request.rates, request.seeds, self.routings, [*self._policies, *self.plan_files])
        count = math.prod(len(set(axis)) or 1 for axis in axes) * math.prod(map(len, request.vary.values()))
        require(count <= MOST_POINTS, "The number of points", f"{count:,}", f"at most {MOST_POINTS:,}")
        self.variants: dict[str, _Variant] = {}
        self.places: list[Place] = []
        for vary in variations(request.vary):  # outermost, since a change here may need a deploy
            variant = self.variants[json.dumps(vary)] = self._variant(scenario, vary)
            self.places += self._places(variant, vary)
        if any(variant.system.has_players for variant in self.variants.values()):
            self.request = for_players(request)

    def prepare(self, places: list[Place], finished: list[Point]) -> list[PlannedPoint | Overloaded]:
        plan_for, points, overloaded = cache(self._plan), [], []
        with step("Planning") as progress:
            for number, place in enumerate(places, 1):
                progress(f"point {number} of {len(places)}")
                variant = self.variants[json.dumps(place["vary"])]
                system = variant.system.at_rate(place["lambda"])
                planned_for = PLAN_ROUTING if self.request.max_stall_s is None else place["routing"]
                try:
                    if place["plan"]:
                        plan = variant.given[place["plan"]]
                    else:
                        plan = plan_for(variant, place["lambda"], place["policy"], planned_for)
                    if not self.request.arrivals:
                        self._check_stable(system, plan, place)
                except OverloadError as error:
                    reason = str(_naming(place["vary"], error))
                    overloaded.append(Overloaded(place, variant.scenario, system, reason))
                except InputError as error:
                    raise _naming(place["vary"], error) from None
                else:
                    points.append(Unscheduled(place, variant.scenario, system, plan, variant.faults))
        played = [point for point in finished if not point["overloaded"]]
        return [*(with_schedules(points, self.request, played) if points else []), *overloaded]

    def _variant(self, base: Scenario, vary: dict[str, Any]) -> _Variant:
        scenario = parse_scenario(base.path, base.text, vary) if vary else base
        try:
            system = build_system(scenario)
            load = load_plan if self.request.simulate_only else load_deployable_plan
            given = {name: load(path, system) for name, path in self.plan_files.items()}
            if self.request.bitrate_mbps is not None:
                for policy in self._policies:
                    check_bitrate(system, policy, self.request.bitrate_mbps)
            if self.request.views:
                check_size(system, self.request.views, self.request.warmup or 0)
            return _Variant(scenario, system, parse_faults(self.request.faults, system.servers), given)
        except InputError as error:
            raise _naming(vary, error) from None

    def _places(self, variant: _Variant, vary: dict[str, Any]) -> list[Place]:
        rates = _distinct(self.request.rates) or [self._own_rate(variant.system)]
        seeds = _distinct(self.request.seeds) or [variant.scenario.seed]
        plans = [(policy, None) for policy in self._policies]
        given = [(plan.policy, name) for name, plan in variant.given.items()]
        return [
            {"lambda": rate, "policy": policy, "plan": name, "routing": routing, "seed": seed, "vary": vary}
            for seed, rate, (policy, name), routing in product(seeds, rates, [*plans, *given], self.routings)
        ]

    def _plan(self, variant: _Variant, rate: float, policy: str, routing: str) -> Plan:
        max_stall_s, bitrate_mbps = self.request.max_stall_s, self.request.bitrate_mbps
        if self.request.arrivals and not self.request.rates:
            most = highest_rate(variant.system, policy, bitrate_mbps=bitrate_mbps)
            rate = min(rate, _rounded(_TRACE_LOAD * most))
        system = variant.system.at_rate(rate)
        return make_plan(system, policy, max_stall_s=max_stall_s, routing=routing, bitrate_mbps=bitrate_mbps)

    def _own_rate(self, system: System) -> float:
        rate = system.mean_rate_per_s
        if self.request.arrivals:
            start_s = trace_schedule(system, self.request.arrivals, seed=0).start_s
            if start_s[-1] > 0:
                rate = min(len(start_s) / start_s[-1] / system.videos, _TRACE_LOAD * highest_rate(system))
        if rate <= 0:
            raise InputError("Every rate_per_s in the scenario is 0, so no view would start. Give --lambda.")
        return _rounded(rate)

    def _check_stable(self, system: System, plan: Plan, place: Place) -> None:
        try:
            check_load(system, plan, place["routing"])
        except NoLongRunError as error:
            rate, most = system.mean_rate_per_s, highest_rate(system)
            if rate < most:
                raise OverloadError(
                    f"{self.plan_files.get(place['plan'] or '', plan.policy)}: {error}"
                ) from None
            raise OverloadError(
                f"No plan can carry lambda = {rate:g}. The highest that one can is {most:.4g}."
            ) from None


def load_deployable_plan(path: Path, system: System) -> Plan:
    """A plan for real servers, whose disks hold each video where the scenario puts it."""
    plan = load_plan(path, system)
    moved = np.flatnonzero((plan.placement != system.placement).any(axis=(1, 2))).tolist()
    if not moved:
        return plan
    video, holders = moved[0], np.unique(plan.placement[moved[0]], axis=0).tolist()
    others = f", and moves {len(moved) - 1} more" if len(moved) > 1 else ""
    cure = f"give that video an entry of its own in catalog.videos, with placement = {holders[0]}"
    if len(holders) > 1:
        cure = f"put all of that video's qualities on the same servers in the plan, then {cure}"
    raise InputError(
        f"{path} puts video {video} on the servers {' and '.join(map(str, holders))}, where the scenario has "
        f"it on {system.placement[video, 0].tolist()}{others}. A run plays what the servers hold, so {cure}"
        f"{', likewise the others,' if others else ','} and deploy again. "
        "--simulate-only takes the plan as it is."
    )


def _by_name(plans: list[Path]) -> dict[str, Path]:
    """A plan is named after its file, or after its whole path where two files have one name."""
    paths = list({path.resolve(): path for path in plans}.values())
    stems = [path.stem for path in paths]
    return {path.stem if stems.count(path.stem) == 1 else str(path): path for path in paths}


def _naming(vary: dict[str, Any], error: InputError) -> InputError:
    values = ", ".join(f"{key} = {value_text(value)}" for key, value in vary.items())
    return InputError(f"With {values}: {error}") if vary else error


def _distinct(values: list[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


def _rounded(rate: float) -> float:
    return float(f"{rate:.6g}")
