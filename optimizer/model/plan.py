"""A plan: which quality, servers and streams a view gets, and each stream's throttle."""

from dataclasses import dataclass

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.system import Floats, Ints, System


@dataclass(frozen=True, eq=False)
class Plan:
    """Stream axes are as long as the largest stream count; a server with fewer has zeros there."""

    policy: str
    placement: Ints  # [video][quality][n] server numbers, ascending
    server_access: Floats  # q: [video][quality][n], in the order of placement
    stream_choice: Floats  # p: [server][quality][stream]
    stream_weights: Floats  # w: [server][stream]
    quality_choice: Floats  # b: [video][quality]


def uniform_plan(system: System) -> Plan:
    """Every quality, holder and stream alike, whether or not that is stable."""
    counts = system.streams[:, None]
    weights = (np.arange(system.streams.max()) < counts) / counts
    return Plan(
        policy="uniform",
        placement=system.placement,
        server_access=np.full(system.placement.shape, system.k / system.n),
        stream_choice=np.repeat(weights[:, None, :], system.qualities, axis=1),
        stream_weights=weights,
        quality_choice=np.full((system.videos, system.qualities), 1 / system.qualities),
    )


def check_fit(system: System, plan: Plan) -> None:
    """Refuse a plan that was made for a system of another shape. Compiled code would read past its arrays."""
    planned = (*plan.placement.shape, len(plan.stream_weights))
    actual = (*system.placement.shape, system.servers)
    for what, its, ours in zip(("videos", "qualities", "holders", "servers"), planned, actual, strict=True):
        if its != ours:
            raise InputError(f"The plan is for {its} {what}, and the system has {ours}. Make a plan for it.")
    if abs((k := plan.server_access[0, 0].sum()) - system.k) > 0.5:
        raise InputError(
            f"The plan is for k = {k:.0f}, and the system has k = {system.k}. Make a plan for it."
        )


def view_shares(system: System) -> Floats:
    """Each video's share of the views. With no requests at all, the videos count alike."""
    total = system.rates_per_s.sum()
    return system.rates_per_s / total if total > 0 else np.full(system.videos, 1 / system.videos)


def quality_mix(system: System, plan: Plan) -> Floats:
    """The share of views at each quality."""
    return view_shares(system) @ plan.quality_choice


def mean_bitrate_mbps(system: System, plan: Plan) -> float:
    """The mean over views of the bitrate that the plan gives them."""
    return float(quality_mix(system, plan) @ system.bitrates_mbps)
