"""Stable points to start from, what each policy pins, and how much load the links can carry."""

import math
from dataclasses import replace

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.capacity import FULL, ROOMY, Capacity
from optimizer.model.load import mean_chunk_mbit
from optimizer.model.misses import behind_cache, missed_shares
from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.policies import canonical_policy
from optimizer.model.quality_mixes import alike, most_even, shortest_first
from optimizer.model.system import Floats, System
from optimizer.solvers.objective_value import Variables

PINNED = {
    "optimized": "",
    "equal-access": "q",
    "proportional": "q",
    "equal-bandwidth": "wm",
    "equal-quality": "b",
    "lowest-quality": "b",
    "highest-quality": "b",
}
ONE_QUALITY = {"lowest-quality": 0, "highest-quality": -1}


def highest_rate(system: System, policy: str = "optimized", *, bitrate_mbps: float | None = None) -> float:
    """The mean request rate at which even this policy's roomiest plan has a full stream."""
    policy, unit = canonical_policy(policy), system.at_rate(1.0)
    if unit.proxy:
        unit = behind_cache(unit, lightest_misses(unit, policy, bitrate_mbps))
    capacity = Capacity(unit)
    if policy == "uniform":
        plan = uniform_at(unit, bitrate_mbps)
        return 1 / capacity.worst(plan.server_access, plan.quality_choice)
    return 1 / min(
        capacity.worst(capacity.least_loaded_access(quality), quality)
        for quality in _light_qualities(unit, policy, bitrate_mbps)
    )


def lightest_misses(system: System, policy: str, bitrate_mbps: float | None) -> Floats:
    """The share of each video that misses the cache, under the policy's lightest qualities."""
    if policy == "uniform":
        return missed_shares(system, uniform_at(system, bitrate_mbps).quality_choice)
    return missed_shares(system, _light_qualities(system, policy, bitrate_mbps)[0])


def uniform_at(system: System, bitrate_mbps: float | None) -> Plan:
    """The uniform plan, with its qualities tilted to a mean bitrate if one is given."""
    plan = uniform_plan(system)
    return plan if bitrate_mbps is None else replace(plan, quality_choice=most_even(system, bitrate_mbps))


class OverloadError(InputError):
    """The links can't carry the request rate."""


def overload_error(system: System, policy: str, bitrate_mbps: float | None = None) -> OverloadError:
    """The error for a rate that the policy can't carry. It gives the highest rate that it can."""
    rate = system.mean_rate_per_s
    limit, best = (highest_rate(system, each, bitrate_mbps=bitrate_mbps) for each in (policy, "optimized"))
    flags = "--lambda" if bitrate_mbps is None else "--lambda or --bitrate"
    if rate >= best * FULL:
        quality = "even at the lowest quality" if bitrate_mbps is None else f"at {bitrate_mbps:g} Mbit/s"
        return OverloadError(
            f"No plan can carry lambda = {rate:g}: the links are full {quality}. The "
            f"highest lambda that can be carried is {_rounded_down(best):g}. Lower {flags}, or add capacity."
        )
    return OverloadError(
        f"The policy {policy!r} is overloaded at lambda = {rate:g}. The highest lambda that it can carry is "
        f"{_rounded_down(limit):g}, and 'optimized' can carry {_rounded_down(best):g}. "
        f"Lower {flags}, or choose another --policy."
    )


def can_be_stable(system: System, policy: str, bitrate_mbps: float | None = None) -> bool:
    """Whether the policy has any stable plan at the system's request rates."""
    return _roomy_point(system, policy, bitrate_mbps)[0] < FULL


def stable_start(system: System, policy: str, bitrate_mbps: float | None = None) -> Variables:
    """A stable point that has the policy's pinned part, and every stream live."""
    capacity = Capacity(system)
    load, access, quality = _roomy_point(system, policy, bitrate_mbps)
    if load >= FULL:
        raise overload_error(system, policy, bitrate_mbps)
    uniform = uniform_plan(system)
    if PINNED[policy] == "q":
        wanted = uniform.server_access if policy == "equal-access" else capacity.proportional_access()
        access = capacity.nearest_stable_access(wanted, access, quality)
    elif policy == "equal-quality" and bitrate_mbps is None:
        mixed = capacity.balanced_access(uniform.quality_choice)
        access = mixed if capacity.worst(mixed, quality) < ROOMY else access
        quality = capacity.nearest_stable_quality(uniform.quality_choice, quality, access)
    return _all_streams_live(system, access, quality)


def uniform_start(system: System, policy: str) -> Variables:
    """The paper's start: the uniform plan, with the policy's pinned part, projected to be stable."""
    roomy, uniform, capacity = stable_start(system, policy), uniform_plan(system), Capacity(system)
    access, quality = roomy.q, roomy.b
    if PINNED[policy] != "q":
        access = capacity.nearest_stable_access(uniform.server_access, access, quality)
    if PINNED[policy] != "b":
        quality = capacity.nearest_stable_quality(uniform.quality_choice, quality, access)
    return _all_streams_live(system, access, quality)


def _all_streams_live(system: System, access: Floats, quality: Floats) -> Variables:
    counts = system.streams[:, None].astype(float)
    return Variables(
        access, quality, np.ones((system.servers, system.qualities, 1)), np.ones_like(counts), counts
    )


def _roomy_point(system: System, policy: str, bitrate_mbps: float | None) -> tuple[float, Floats, Floats]:
    """The highest load, q and b of a point that is stable if any of the policy's is."""
    capacity, points = Capacity(system), []
    for quality in _light_qualities(system, policy, bitrate_mbps):
        access = capacity.balanced_access(quality)
        points.append((capacity.worst(access, quality), access, quality))
        if points[-1][0] < ROOMY:
            break
    return min(points, key=lambda point: point[0])


def _light_qualities(system: System, policy: str, bitrate_mbps: float | None) -> list[Floats]:
    """The policy's choices of b that ask the least of the links."""
    if policy in ONE_QUALITY:
        return [np.eye(system.qualities)[np.full(system.videos, ONE_QUALITY[policy])]]
    if bitrate_mbps is None:
        return [np.eye(system.qualities)[mean_chunk_mbit(system).argmin(axis=1)]]
    if policy == "equal-quality":
        return [most_even(system, bitrate_mbps)]
    mixes = [alike, shortest_first] if np.ptp(system.lengths) else [alike]
    return [mix(system, bitrate_mbps) for mix in mixes]


def _rounded_down(rate: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(rate)) - 2)
    return math.floor(rate * (1 - 1e-5) / unit) * unit
