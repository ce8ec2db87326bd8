"""What the links can carry when routing is free to balance them."""

from dataclasses import replace

import numpy as np

from optimizer.model.plan import Plan
from optimizer.model.server_loads import Capacity
from optimizer.model.system import Floats, Media, System

_MOST_ROUNDS = 20
_TOLERANCE = 1e-4


def capacity_mbps(system: System) -> float | None:
    """The highest bitrate that every view could have at once, whatever the ladder. None with no requests."""
    if not system.rates_per_s.any():
        return None
    only = np.ones((system.videos, 1))
    empty, unit = Capacity(_at_bitrate(system, 0.0)), Capacity(_at_bitrate(system, 1.0))
    bitrate_mbps = float(system.bitrates_mbps[-1])
    # Load is linear in bitrate for a given access. Only latency makes the best access depend on the bitrate.
    for _ in range(_MOST_ROUNDS if system.latency_s.any() else 1):
        access = Capacity(_at_bitrate(system, max(bitrate_mbps, 1e-6))).least_loaded_access(only)
        fixed = empty.loads(access, only)
        per_mbps = unit.loads(access, only) - fixed
        room_mbps = (1 - fixed[per_mbps > 0]) / per_mbps[per_mbps > 0]
        before_mbps, bitrate_mbps = bitrate_mbps, max(float(room_mbps.min()), 0.0)
        if abs(bitrate_mbps - before_mbps) <= _TOLERANCE * before_mbps:
            break
    return bitrate_mbps


def balance(system: System, plan: Plan) -> tuple[Floats, float]:
    """The access that evens out the servers under the plan's throttles and qualities, and the load it leaves.

    No routing can do better than that load.
    """
    as_throttled = replace(
        system,
        placement=plan.placement,
        round_trip_s=np.zeros(system.servers),  # a routing that pipelines its requests hides them
        link_mbps=system.link_mbps * plan.stream_weights.sum(axis=1).clip(1e-6),
        streams=np.count_nonzero(plan.stream_weights, axis=1).clip(1),
    )
    capacity = Capacity(as_throttled)
    access = capacity.least_loaded_access(plan.quality_choice)
    return access, capacity.worst(access, plan.quality_choice)


def _at_bitrate(system: System, bitrate_mbps: float) -> System:
    """The system with one quality: its highest, scaled to this bitrate."""
    scale = bitrate_mbps / system.bitrates_mbps[-1]
    return replace(
        system,
        bitrates_mbps=np.array([bitrate_mbps]),
        placement=system.placement[:, -1:],
        round_trip_s=np.zeros(system.servers),  # as in `balance`
        media=tuple(real and Media(real.durations_s, real.chunk_mbit[-1:] * scale) for real in system.media),
    )
