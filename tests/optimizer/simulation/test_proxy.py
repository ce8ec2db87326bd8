from dataclasses import replace

import libcachesim
import numpy as np
import pytest

from optimizer.analytic.hit_ratio import estimate_hit_ratio
from optimizer.analytic.prediction import predict
from optimizer.inputs.errors import InputError
from optimizer.model.load import max_load
from optimizer.model.misses import video_mbit
from optimizer.model.plan import mean_bitrate_mbps, uniform_plan
from optimizer.model.system import Media, Proxy
from optimizer.planning import highest_rate, make_plan
from optimizer.schedule import Schedule, poisson_schedule
from optimizer.simulation.long_run import Fault, replay, simulate
from optimizer.simulation.simulated_proxy import first_contents
from optimizer.viewers.groups import Group
from optimizer.viewers.trace import steady_trace
from tests.optimizer.systems import make_system


def zipf_system(share, videos=200, segments=3, bitrates_mbps=(2.0,), link_mbps=40, **proxy):
    """One view a second, and a cache of this share of the catalog."""
    system = make_system([link_mbps] * 3, 3, 2, [segments] * videos, 1, bitrates_mbps, startup_s=1.0)
    rates = np.arange(1, videos + 1) ** -0.9
    size_mbit = share * video_mbit(system).sum()
    return replace(system, rates_per_s=rates / rates.sum(), proxy=Proxy(size_mbit, **proxy))


def views_of(start_s, video):
    count = len(start_s)
    return Schedule(
        np.array(start_s, float),
        np.array(video),
        np.zeros(count, int),
        np.arange(count),
        np.ones(count, bool),
    )


@pytest.mark.parametrize("starts_warm", [False, True])
def test_each_view_has_the_hits_of_libcachesims_lru(starts_warm):
    random = np.random.default_rng(1)
    sizes = random.integers(1, 9, (40, 2, 5))  # of a segment in Mbit, by video and quality
    media = tuple(Media(np.full(5, 4.0), own / 2) for own in sizes)
    system = replace(
        zipf_system(1, 40, 5, (1.0, 2.0)), media=media, proxy=Proxy(300, starts_warm=starts_warm)
    )
    plan, drawn = uniform_plan(system), poisson_schedule(system, 600, seed=1, warmup=0)
    schedule = replace(drawn, start_s=100.0 * np.arange(600))  # far apart, so that the order is plain
    played = replay(system, plan, schedule)

    lru = libcachesim.LRU(300, hashpower=10)

    def hits(video, quality, segment):
        size, name = int(sizes[video, quality, segment]), int(1 + 100 * video + 10 * quality + segment)
        return lru.get(libcachesim.Request(obj_size=size, obj_id=name))

    contents = first_contents(system, plan, schedule, 0)
    assert bool(contents) == starts_warm
    assert not any(hits(*segment) for segment in contents)
    theirs = [
        sum(hits(*view, n) for n in range(5)) for view in zip(schedule.video, played.quality, strict=True)
    ]
    assert played.cache_use.hits.tolist() == theirs
    assert 0.2 < np.mean(theirs) / 5 < 0.6


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("share", "link_mbps", "collapse"), [(0.05, 5, True), (0.05, 6, False), (0.2, 40, True), (0.5, 40, True)]
)
def test_ches_figure_is_near_a_long_simulation(share, link_mbps, collapse):
    system = zipf_system(share, 200, 2, (1.0, 3.0), link_mbps, collapse=collapse)
    plan = uniform_plan(system)
    simulated = simulate(system, plan, 12_000, seed=2).hit_ratio
    assert estimate_hit_ratio(system, plan) == pytest.approx(simulated, abs=0.02)


def test_a_warm_cache_is_in_its_steady_state_from_the_first_view():
    system = zipf_system(0.2, segments=1)
    plan = uniform_plan(system)
    schedules = [poisson_schedule(system, 20, seed, warmup=0) for seed in range(100)]
    ratios = [replay(system, plan, each).cache_use.hit_ratio(each.measured) for each in schedules]
    assert np.mean(ratios) == pytest.approx(estimate_hit_ratio(system, plan), abs=0.03)


def test_a_warm_cache_holds_the_qualities_that_players_choose():
    viewers = (Group("slow", 1.0, "throughput", 30.0, (steady_trace(2.6),)),)
    system = replace(zipf_system(0.2, 20, 8, (1.0, 2.0, 4.0)), viewers=viewers)
    plan, schedule = uniform_plan(system), poisson_schedule(system, 30, seed=1, warmup=0)
    assert {(quality, number > 0) for _, quality, number in first_contents(system, plan, schedule, 0)} == {
        (0, False),
        (1, True),
    }
    assert replay(system, plan, schedule).cache_use.hit_ratio(schedule.measured) > 0.5
    assert estimate_hit_ratio(system, plan) is None


@pytest.mark.parametrize("routing", ["plan", "least-work", "deadline"])
def test_a_crowd_costs_one_view_if_its_requests_are_collapsed(routing):
    def crowd(collapse, viewers):
        system = zipf_system(0.2, link_mbps=4, collapse=collapse, starts_warm=False)
        return replay(system, uniform_plan(system), views_of([0] * viewers, [7] * viewers), routing)

    alone, collapsed, apart = crowd(True, 1), crowd(True, 20), crowd(False, 20)
    assert (collapsed.cache_use.segments - collapsed.cache_use.hits).sum() == 3
    assert collapsed.stall_s == pytest.approx([alone.stall_s[0]] * 20)
    assert (apart.cache_use.segments - apart.cache_use.hits).sum() >= 20
    assert apart.stall_s.mean() > 5 + alone.stall_s[0]


def test_when_the_servers_stop_only_views_that_miss_fail():
    system = zipf_system(0.2, starts_warm=False)
    faults = [Fault("stop", server, 50.0) for server in (0, 1)]
    played = replay(system, uniform_plan(system), views_of([0, 100, 100], [1, 1, 2]), faults=faults)
    assert played.failed.tolist() == [False, False, True]


@pytest.mark.heavy
@pytest.mark.parametrize("policy", ["optimized", "uniform", "equal-quality", "highest-quality"])
def test_a_rate_that_only_the_cache_can_carry_is_planned_for(policy):
    system = zipf_system(0.4, 30, bitrates_mbps=(1.0, 2.0))
    bare, most = replace(system, proxy=None), highest_rate(system, policy)
    assert most > 1.5 * highest_rate(bare, policy)
    near = system.at_rate(0.95 * most)
    prediction = predict(near, plan := make_plan(near, policy))
    assert prediction.max_load < 1 < max_load(bare.at_rate(0.95 * most), plan)
    assert (prediction.estimate_s, prediction.bound_s) == (None, None)
    with pytest.raises(InputError, match=f"lambda = {1.05 * most:g}"):
        make_plan(system.at_rate(1.05 * most), policy)


@pytest.mark.heavy
def test_a_mean_bitrate_is_over_all_views_and_not_over_the_misses():
    system = zipf_system(0.2, 30, bitrates_mbps=(1.0, 2.0, 4.0), link_mbps=12)
    plan = make_plan(system, bitrate_mbps=2.5)
    assert mean_bitrate_mbps(system, plan) == pytest.approx(2.5)
    assert max_load(system, plan) < 1
