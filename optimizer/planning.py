"""From a system and a policy to a plan."""

import warnings
from collections.abc import Callable
from dataclasses import replace

from optimizer.inputs.errors import InputError, InputWarning
from optimizer.model.load import max_load
from optimizer.model.placement import balanced
from optimizer.model.plan import Plan
from optimizer.model.policies import BOUNDS, SOLVERS, canonical_choice, canonical_policy
from optimizer.model.quality_mixes import check_on_ladder
from optimizer.model.system import System
from optimizer.routing.rules import PLAN_ROUTING, follows_plan, resolve
from optimizer.solvers import fast, nova
from optimizer.solvers.for_misses import plan_for_misses
from optimizer.solvers.objective import Objective, plan_of
from optimizer.solvers.starts import (
    ONE_QUALITY,
    PINNED,
    highest_rate,
    overload_error,
    uniform_at,
    uniform_start,
)
from optimizer.viewers.groups import PLANNED_QUALITY

__all__ = ["check_bitrate", "highest_rate", "make_plan", "placement_advice"]

_WORTH_BALANCING = 0.15  # more load carried


def make_plan(
    system: System,
    policy: str = "optimized",
    solver: str = "fast",
    max_stall_s: float | None = None,
    routing: str = PLAN_ROUTING,
    *,
    bitrate_mbps: float | None = None,
    bound: str = "corrected",
    trace: list[nova.Step] | None = None,
    progress: Callable[[str], None] = lambda stage: None,
) -> Plan:
    """A stable plan, or an InputError that gives the highest request rate that can be carried.

    The plan minimises the objective at `system.theta`, over the parts that the policy leaves free. With
    `max_stall_s` it has instead the highest mean bitrate found within that mean stall, by the estimate for
    `plan` routing and by simulation for any other. With `bitrate_mbps` it has the least stall found at that
    mean bitrate. The `nova` solver appends its steps to `trace`. Behind a proxy it is for the misses.
    """
    policy = canonical_policy(policy)
    if bitrate_mbps is not None and any(group.rule != PLANNED_QUALITY for group in system.viewers):
        _warn("Viewers with a bitrate rule choose their own quality, so --bitrate sets only the plan's.")
    system = replace(system, viewers=())  # a plan is for the paper's viewer
    solver = canonical_choice("solver", solver, SOLVERS)
    bound = canonical_choice("bound", bound, BOUNDS)
    if not 0 <= system.theta <= 1:
        raise InputError(f"theta is {system.theta}. Give a number from 0 (least stall) to 1 (best quality).")
    routing, _ = resolve(routing)
    if trace is not None and solver != "nova":
        _warn("Only the solver 'nova' records its steps, so `trace` stays empty.")
    if system.proxy:
        if max_stall_s is not None:
            raise InputError(
                "--max-stall can't plan behind a [proxy]. Give --bitrate, and simulate the plan."
            )
        if bitrate_mbps is not None:
            check_bitrate(system, policy, bitrate_mbps)

        def plan_behind(behind: System, mbps: float | None) -> Plan:
            return make_plan(
                behind, policy, solver, bitrate_mbps=mbps, bound=bound, trace=trace, progress=progress
            )

        return plan_for_misses(system, policy, bitrate_mbps, plan_behind)
    if bitrate_mbps is not None:
        if max_stall_s is not None:
            raise InputError("--bitrate and --max-stall both set the trade-off. Give one of them.")
        if solver != "fast" or bound != "corrected":
            raise InputError("--bitrate has its own search. Leave out --solver and --bound, or use --theta.")
        return _plan_at_bitrate(system, policy, bitrate_mbps, progress)
    if max_stall_s is not None:
        _check_stall_limit(max_stall_s, policy, solver, routing, bound)
        return _plan_within(system, policy, max_stall_s, routing, progress)
    if policy == "uniform":
        if solver != "fast" or bound != "corrected":
            _warn("The policy 'uniform' is fixed and has no search, so --solver and --bound change nothing.")
        return _stable_uniform_plan(system)
    objective = Objective(system, paper=bound == "paper")
    if solver == "fast":
        return plan_of(system, fast.solve(objective, policy, progress), policy)

    def record(step: nova.Step) -> None:
        progress(f"step {step.iteration}, objective {step.objective:.6g}")
        if trace is not None:
            trace.append(step)

    end = nova.solve(objective, uniform_start(system, policy), PINNED[policy], record)
    return plan_of(system, end.point, policy)


def placement_advice(system: System, policy: str, bitrate_mbps: float | None = None) -> str | None:
    """A sentence that suggests balanced placement, if the links would carry much more with it."""
    if not system.drawn_placement or system.n == system.servers:
        return None
    now, then = (highest_rate(each, policy, bitrate_mbps=bitrate_mbps) for each in (system, balanced(system)))
    if not then > (1 + _WORTH_BALANCING) * now:
        return None
    return (
        f"Random placement loads the servers unevenly: the links are full at lambda = {now:.3g}, and would "
        f'be at {then:.3g} with placement = "balanced" under [catalog].'
    )


def _warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=3)


def _stable_uniform_plan(system: System, bitrate_mbps: float | None = None) -> Plan:
    plan = uniform_at(system, bitrate_mbps)
    if max_load(system, plan) >= 1:
        raise overload_error(system, "uniform", bitrate_mbps)
    return plan


def check_bitrate(system: System, policy: str, bitrate_mbps: float) -> None:
    """Refuse a mean bitrate that the policy can't give, whatever the load."""
    check_on_ladder(system, bitrate_mbps)
    if policy in ONE_QUALITY and (own_mbps := system.bitrates_mbps[ONE_QUALITY[policy]]) != bitrate_mbps:
        raise InputError(
            f"The policy {policy!r} gives every view {own_mbps:g} Mbit/s, so it can't plan for "
            f"--bitrate {bitrate_mbps:g}. Drop one."
        )


def _plan_at_bitrate(
    system: System, policy: str, bitrate_mbps: float, progress: Callable[[str], None]
) -> Plan:
    check_bitrate(system, policy, bitrate_mbps)
    if policy == "uniform":
        return _stable_uniform_plan(system, bitrate_mbps)
    objective = Objective(replace(system, theta=0.0), bitrate_mbps=bitrate_mbps)
    if policy != "optimized":
        return plan_of(system, fast.solve(objective, policy, progress), policy)
    from optimizer.analytic.estimate import estimate  # slow to load, and other plans do without it

    # The search follows the bound, and a baseline with a higher bound can stall less.
    plans = [plan_of(system, point, policy) for point in fast.solve_all(objective, progress).values()]
    return min(plans, key=lambda plan: estimate(system, plan))


def _check_stall_limit(max_stall_s: float, policy: str, solver: str, routing: str, bound: str) -> None:
    if not 0 < max_stall_s < float("inf"):
        raise InputError(f"--max-stall is {max_stall_s}. Give a mean stall above 0 seconds, such as 0.5.")
    if solver != "fast" or bound != "corrected":
        raise InputError("--max-stall has its own search. Leave out --solver and --bound, or use --theta.")
    if policy == "uniform" or PINNED[policy] == "b":
        raise InputError(
            f"The policy {policy!r} fixes the quality, which --max-stall would choose. Drop one."
        )
    if not follows_plan(routing) and policy != "optimized":
        raise InputError(
            f"With the routing {routing!r}, --max-stall needs the policy 'optimized', not {policy!r}."
        )


def _plan_within(
    system: System, policy: str, max_stall_s: float, routing: str, progress: Callable[[str], None]
) -> Plan:
    # Imported late: the estimate and the simulator are slow to load, and other plans need neither.
    if follows_plan(routing):
        from optimizer.solvers.stall_limit import plan_within

        return plan_within(system, policy, max_stall_s, progress)
    from optimizer.solvers.stall_limit_simulated import plan_by_simulation

    return plan_by_simulation(system, routing, max_stall_s, progress)
