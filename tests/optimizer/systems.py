"""Systems and plans for the tests of routing, the simulator and the estimate."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from optimizer.model.load import max_load
from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.system import Media, System


def make_system(link_mbps, n, k, lengths, rate_per_s, bitrates_mbps=(2.0,), streams=1, **changes):
    """Clean links, and every video on the first n servers, unless `changes` says otherwise."""
    servers, videos = len(link_mbps), len(lengths)
    by_server = {
        key: np.full(servers, changes.pop(key, 0.0), float)
        for key in ("latency_s", "overhead_s_per_mbit", "random_share")
    }
    system = System(
        k=k,
        segment_s=4.0,
        startup_s=0.0,
        theta=0.01,
        bitrates_mbps=np.array(bitrates_mbps, float),
        rates_per_s=np.full(videos, rate_per_s, float),
        lengths=np.array(lengths),
        placement=np.tile(np.arange(n), (videos, len(bitrates_mbps), 1)),
        link_mbps=np.array(link_mbps, float),
        streams=np.full(servers, streams),
        **by_server,
    )
    return replace(system, **changes)


def clean_links(bitrates_mbps=(1.5, 2.75, 4.8)):
    """tests/cases/clean-links.toml, with one stream on each server."""
    return make_system(
        [500, 500, 300, 300, 300], 5, 3, [113] * 4, 0.1, bitrates_mbps, segment_s=8.0, startup_s=8.0
    )


def proportional_plan(system, quality_shares):
    """Access in proportion to link rate, for a system whose servers all hold every video."""
    plan = uniform_plan(system)
    access = system.k * system.link_mbps / system.link_mbps.sum()
    return replace(
        plan,
        server_access=np.broadcast_to(access, plan.server_access.shape),
        quality_choice=np.tile(np.array(quality_shares, float), (system.videos, 1)),
    )


def at_load(system, plan, load):
    return system.at_rate(system.mean_rate_per_s * load / max_load(system, plan))


def random_case(seed):
    """A system and a plan whose busiest stream has a load from 0.3 to 0.9."""
    rng = np.random.default_rng(seed)
    servers, videos, qualities = rng.integers(2, 9), rng.integers(1, 6), rng.integers(1, 4)
    n = rng.integers(max(2, servers - 3), servers + 1)
    k, segment_s = int(rng.integers(1, min(n, 5) + 1)), float(rng.choice([2, 4, 8]))
    alike = rng.random() < 0.3
    system = make_system(
        rng.uniform(15, 120, 1 if alike else servers) * np.ones(servers),
        n,
        k,
        rng.integers(1, 80, videos),
        rng.uniform(0.2, 1, videos),
        np.sort(rng.uniform(1, 8, qualities)),
        rng.integers(1, rng.choice([2, 5]), servers),
        segment_s=segment_s,
        startup_s=segment_s * rng.choice([0, 1, 1, 2]),
        latency_s=rng.choice([0, 0.05]) * rng.random(servers),
        overhead_s_per_mbit=rng.choice([0, 0.002]),
        random_share=rng.choice([0, 0.5, 1]),
        edges=int(rng.choice([1, 1, 2])),
    )
    holders = np.sort([rng.choice(servers, n, replace=False) for _ in range(videos)])
    system = replace(system, placement=np.repeat(holders[:, None], qualities, axis=1))
    if rng.random() < 0.3:
        system = replace(system, media=tuple(_uneven(rng, system.media_of(video)) for video in range(videos)))
    plan = uniform_plan(system) if rng.random() < 0.3 else _random_plan(rng, system)
    return at_load(system, plan, rng.uniform(0.3, 0.9)), plan


def _uneven(rng, media):
    scale = rng.lognormal(0, 0.4, len(media.durations_s))
    return Media(media.durations_s * rng.uniform(0.8, 1.2, len(scale)), media.chunk_mbit * scale)


def _random_plan(rng, system):
    live = uniform_plan(system).stream_weights > 0
    weights = rng.uniform(0.5, 1.5, live.shape) * live
    choice = weights[:, None] * rng.uniform(0.6, 1.4, (system.servers, system.qualities, live.shape[1]))
    wanted = system.link_mbps[system.placement] * rng.uniform(0.6, 1.4, system.placement.shape)
    return Plan(
        policy="random",
        placement=system.placement,
        server_access=np.apply_along_axis(_capped_shares, 2, wanted, system.k),
        stream_choice=choice / choice.sum(axis=2, keepdims=True),
        stream_weights=weights / weights.sum(axis=1, keepdims=True),
        quality_choice=rng.dirichlet(np.ones(system.qualities), system.videos),
    )


def _capped_shares(wanted, k):
    scale = brentq(lambda scale: np.minimum(wanted * scale, 1).sum() - k, 0, 1 / wanted.min() + 1, xtol=1e-15)
    return np.minimum(wanted * scale, 1)
