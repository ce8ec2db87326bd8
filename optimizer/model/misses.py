"""What gets past an edge's LRU cache, by Che's approximation (arXiv 1202.3974). See docs/guides/cache.md."""

from dataclasses import replace

import numpy as np

from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, System
from optimizer.viewers.groups import PLANNED_QUALITY

_BISECTIONS = 50
_LEAST_PLANNED_MISSES = 0.001  # a video that always hits still needs servers, for a cold start


def video_mbit(system: System) -> Floats:
    """[video][quality]: the size of all its segments."""
    sizes = np.outer(system.lengths, system.chunk_mbit)
    for video, media in enumerate(system.media):
        if media is not None:
            sizes[video] = media.chunk_mbit.sum(axis=1)
    return sizes * system.k


def miss_chances(system: System, quality_choice: Floats) -> Floats:
    """[video][quality]. They follow from popularity alone, and are the same at any request rate."""
    assert system.proxy
    rates, sizes = view_shares(system)[:, None] * quality_choice, video_mbit(system)
    if sizes[rates > 0].sum() <= system.proxy.size_mbit:
        return (rates == 0).astype(float)
    # A segment stays for the time in which the distinct segments that are asked for would fill the cache.
    short, long = 1e-9, 1e18
    for _ in range(_BISECTIONS):
        stay = np.sqrt(short * long)
        is_overfull = (sizes * -np.expm1(-rates * stay)).sum() > system.proxy.size_mbit
        short, long = (short, stay) if is_overfull else (stay, long)
    return np.exp(-rates * short)


def estimate_hit_ratio(system: System, plan: Plan) -> float | None:
    """The share of segments that hit. None with no proxy, or if viewers change quality or leave early."""
    groups = [group for group in system.viewers if group.share]
    if not system.proxy or any(
        group.rule not in (PLANNED_QUALITY, "fixed") or group.watch_s for group in groups
    ):
        return None
    choice, rungs = plan.quality_choice, np.eye(system.qualities)
    if groups:
        own = (choice if group.rule == PLANNED_QUALITY else rungs[group.quality] for group in groups)
        choice = sum((group.share * each for group, each in zip(groups, own, strict=True)), 0 * choice)
    segments = (view_shares(system) * system.lengths)[:, None] * choice
    return float(1 - np.average(miss_chances(system, choice), weights=segments))


def missed_choice(system: System, plan: Plan) -> Floats:
    """The plan's b, less the share of each quality that hits."""
    choice = plan.quality_choice
    return choice * miss_chances(system, choice) if system.proxy else choice


def missed_shares(system: System, quality_choice: Floats) -> Floats:
    """[video]: the share of its bytes that misses."""
    asked = video_mbit(system) * quality_choice
    missed = (asked * miss_chances(system, quality_choice)).sum(axis=1) / asked.sum(axis=1)
    return missed.clip(_LEAST_PLANNED_MISSES)


def behind_cache(system: System, missed: Floats) -> System:
    """The system that the storage servers see, if these shares of each video miss."""
    return replace(system, proxy=None, rates_per_s=system.rates_per_s * missed)
