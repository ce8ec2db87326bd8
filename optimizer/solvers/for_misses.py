"""Plans for the requests that miss a cache. A plan's qualities decide what misses, so it takes rounds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimizer.model.load import max_load
from optimizer.model.misses import behind_cache, missed_shares
from optimizer.model.plan import Plan, view_shares
from optimizer.model.quality_mixes import step_at_bitrate
from optimizer.model.system import System
from optimizer.solvers.starts import ONE_QUALITY, can_be_stable, lightest_misses, overload_error

_ROUNDS = 5
_SETTLED = 0.1  # how far the misses that a plan causes may be from those that it was made for


def plan_for_misses(
    system: System, policy: str, bitrate_mbps: float | None, plan_for: Callable[[System, float | None], Plan]
) -> Plan:
    """`plan_for` makes the policy's plan for a system with no cache, at a mean bitrate if it is given one."""
    assumed = fewest = lightest_misses(system, policy, bitrate_mbps)
    is_fixed = policy == "uniform"
    if not is_fixed and not can_be_stable(behind_cache(system, fewest), policy, bitrate_mbps):
        raise overload_error(system, policy, bitrate_mbps)
    shares, stable = view_shares(system), None
    for _ in range(_ROUNDS):
        behind = behind_cache(system, assumed)
        if not is_fixed and not can_be_stable(behind, policy, bitrate_mbps):
            assumed = (assumed + fewest) / 2
            continue
        plan = plan_for(behind.at_rate(0.0) if is_fixed else behind, bitrate_mbps)
        if bitrate_mbps is not None:  # it holds over the misses, and must over all views
            choice, reach = plan.quality_choice, 1.01 - assumed
            plan = replace(
                plan, quality_choice=step_at_bitrate(system, choice, 0 * choice, reach, bitrate_mbps)
            )
        caused = missed_shares(system, plan.quality_choice)
        stable = plan if max_load(system, plan) < 1 else stable
        if is_fixed or (stable is plan and shares @ np.abs(caused - assumed) <= _SETTLED * (shares @ caused)):
            break
        assumed = (assumed + caused) / 2
    if stable is None and bitrate_mbps is None and policy not in ("uniform", *ONE_QUALITY):
        # So near the limit that only the lowest quality is carried.
        plan = plan_for(behind_cache(system, fewest), float(system.bitrates_mbps[0]))
        stable = plan if max_load(system, plan) < 1 else None
    if stable is None:
        raise overload_error(system, policy, bitrate_mbps)
    return stable
