"""A proxy's hit ratio: Che's approximation, with the time for which a missed segment is on its way."""

from dataclasses import replace

import numpy as np

from optimizer.model.load import mean_chunk_mbit, stream_loads
from optimizer.model.misses import miss_chances, video_mbit
from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, System
from optimizer.viewers.groups import PLANNED_QUALITY

_ROUNDS = 20
_HIGHEST_LOAD = 0.98


def estimate_hit_ratio(system: System, plan: Plan) -> float | None:
    """The share of segments that hit. None with no proxy, or if viewers change quality or leave early."""
    groups = [group for group in system.viewers if group.share]
    is_fixed = all(group.rule in (PLANNED_QUALITY, "fixed") and not group.watch_s for group in groups)
    if not (system.proxy and is_fixed):
        return None
    choice, rungs = plan.quality_choice, np.eye(system.qualities)
    if groups:
        own = (choice if group.rule == PLANNED_QUALITY else rungs[group.quality] for group in groups)
        choice = sum((group.share * each for group, each in zip(groups, own, strict=True)), 0 * choice)
    segments = (view_shares(system) * system.lengths)[:, None] * choice
    return float(
        1 - np.average(_settled_misses(system, replace(plan, quality_choice=choice)), weights=segments)
    )


def _settled_misses(system: System, plan: Plan) -> Floats:
    """The misses load the streams, whose queues set the time of a fetch, which in turn moves the misses.

    Views take turns on a stream, a chunk at a time, so a chunk takes its own time over one less the load.
    """
    choice, loads = plan.quality_choice, stream_loads(system, plan)
    asked_mbit = view_shares(system)[:, None] * choice * video_mbit(system)
    misses = with_no_delay = miss_chances(system, choice)
    server, stream = np.nonzero((loads > 0) & np.isfinite(loads))
    if not len(server):
        return misses
    chunk_mbit = np.average(mean_chunk_mbit(system), weights=asked_mbit * misses)
    chunk_s = system.timing(server, plan.stream_weights[server, stream]).held_s(1, 1, chunk_mbit)
    loads = loads[server, stream]
    for _ in range(_ROUNDS):
        share = (asked_mbit * misses).sum() / (asked_mbit * with_no_delay).sum()
        fetch_s = np.average(chunk_s / (1 - (share * loads).clip(0, _HIGHEST_LOAD)), weights=loads / chunk_s)
        misses = misses + (miss_chances(system, choice, float(fetch_s)) - misses) / 4
    return misses
