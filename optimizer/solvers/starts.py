"""Stable points to start from, what each policy pins, and how much load the links can carry."""

import math

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.capacity import FULL, ROOMY, Capacity
from optimizer.model.load import mean_chunk_mbit
from optimizer.model.plan import uniform_plan
from optimizer.model.policies import canonical_policy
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


def highest_rate(system: System, policy: str = "optimized") -> float:
    """The mean request rate at which even this policy's roomiest plan has a full stream."""
    policy, unit = canonical_policy(policy), system.at_rate(1.0)
    capacity = Capacity(unit)
    if policy == "uniform":
        plan = uniform_plan(unit)
        return 1 / capacity.worst(plan.server_access, plan.quality_choice)
    quality = _one_quality(unit, policy)
    return 1 / capacity.worst(capacity.least_loaded_access(quality), quality)


def overload_error(system: System, policy: str) -> InputError:
    """The error for a rate that the policy can't carry. It gives the highest rate that it can."""
    rate, limit, best = system.mean_rate_per_s, highest_rate(system, policy), highest_rate(system)
    if rate >= best * FULL:
        return InputError(
            f"No plan can carry lambda = {rate:g}: the links are full even at the lowest quality. The "
            f"highest lambda that can be carried is {_rounded_down(best):g}. Lower --lambda, or add capacity."
        )
    return InputError(
        f"The policy {policy!r} is overloaded at lambda = {rate:g}. The highest lambda that it can carry is "
        f"{_rounded_down(limit):g}, and 'optimized' can carry {_rounded_down(best):g}. "
        "Lower --lambda, or choose another --policy."
    )


def can_be_stable(system: System, policy: str) -> bool:
    """Whether the policy has any stable plan at the system's request rates."""
    capacity, quality = Capacity(system), _one_quality(system, policy)
    return capacity.worst(capacity.balanced_access(quality), quality) < FULL


def stable_start(system: System, policy: str) -> Variables:
    """A stable point that has the policy's pinned part, and every stream live."""
    capacity, quality = Capacity(system), _one_quality(system, policy)
    access = capacity.balanced_access(quality)
    if capacity.worst(access, quality) >= FULL:
        raise overload_error(system, policy)
    uniform = uniform_plan(system)
    if PINNED[policy] == "q":
        wanted = uniform.server_access if policy == "equal-access" else capacity.proportional_access()
        access = capacity.nearest_stable_access(wanted, access, quality)
    elif policy == "equal-quality":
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


def _one_quality(system: System, policy: str) -> Floats:
    chosen = mean_chunk_mbit(system).argmin(axis=1)
    if policy in ("lowest-quality", "highest-quality"):
        chosen[:] = 0 if policy == "lowest-quality" else -1
    return np.eye(system.qualities)[chosen]


def _rounded_down(rate: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(rate)) - 2)
    return math.floor(rate * (1 - 1e-5) / unit) * unit
