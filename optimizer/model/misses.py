"""What gets past an edge's LRU cache, by Che's approximation (arXiv 1202.3974). See docs/guides/cache.md."""

from dataclasses import replace

import numpy as np

from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import Floats, System

_BISECTIONS = 50
_LEAST_PLANNED_MISSES = 0.001  # a video that always hits still needs servers, for a cold start


def video_mbit(system: System) -> Floats:
    """[video][quality]: the size of all its segments."""
    sizes = np.outer(system.lengths, system.chunk_mbit)
    for video, media in enumerate(system.media):
        if media is not None:
            sizes[video] = media.chunk_mbit.sum(axis=1)
    return sizes * system.k


def miss_chances(system: System, quality_choice: Floats, fetch_s: float = 0.0) -> Floats:
    """[video][quality]. If a fetch takes no time, they follow from popularity alone, at any request rate."""
    assert system.proxy
    rates, sizes = view_shares(system)[:, None] * quality_choice, video_mbit(system)
    if sizes[rates > 0].sum() <= system.proxy.size_mbit:
        return (rates == 0).astype(float)
    while_fetched = rates * system.rates_per_s.sum() / system.edges * fetch_s  # requests, after the first
    # A segment stays for the time in which the distinct segments that are asked for would fill the cache.
    short, long = 1e-9, 1e18
    for _ in range(_BISECTIONS):
        stay = np.sqrt(short * long)
        evicted = np.exp(-rates * stay)  # before it is asked for again
        cycles = evicted / (1 + while_fetched * evicted)  # of fetching, holding and evicting, for a request
        is_overfull = (sizes * (1 - cycles * (1 + while_fetched))).sum() > system.proxy.size_mbit
        short, long = (short, stay) if is_overfull else (stay, long)
    return cycles if system.proxy.collapse else cycles * (1 + while_fetched)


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
