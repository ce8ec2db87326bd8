from dataclasses import replace

import numpy as np
import pytest

from optimizer import InputError, simulate, uniform_plan
from optimizer.model.plan import mean_bitrate_mbps
from optimizer.schedule import poisson_schedule
from optimizer.short_run.balanced import balanced_schedule
from optimizer.short_run.reference import LongRunCase, reference
from optimizer.simulation.event_loop import replay
from optimizer.simulation.simulator import Simulator
from optimizer.viewers.groups import Group
from tests.optimizer.systems import at_load, make_system

SYSTEM = make_system([30, 20, 20], 3, 2, [4, 6], 0.1, (1, 4), startup_s=0.3, edges=2)
PLAN = uniform_plan(SYSTEM)
VIEWS = 100


def case(load=0.7, routing="plan"):
    return LongRunCase(at_load(SYSTEM, PLAN, load), PLAN, routing)


def measured(case, schedule):
    stall_s, quality = Simulator(*case).play(schedule)
    return stall_s[schedule.measured], case.system.bitrates_mbps[quality[schedule.measured]]


def test_the_mean_the_tail_and_the_bitrate_are_the_long_runs():
    busy = case()
    long_s, _ = measured(busy, poisson_schedule(busy.system, 400_000, 99))
    lucky = [measured(busy, poisson_schedule(busy.system, VIEWS, seed))[0].mean() for seed in range(20)]
    assert np.std(lucky) > 0.2 * long_s.mean()
    for seed in range(3):
        stall_s, bitrate_mbps = measured(busy, balanced_schedule([busy], VIEWS, seed).schedule)
        assert stall_s.mean() == pytest.approx(long_s.mean(), rel=0.06)
        assert np.percentile(stall_s, 95) == pytest.approx(np.percentile(long_s, 95), rel=0.2)
        assert bitrate_mbps.mean() == pytest.approx(mean_bitrate_mbps(SYSTEM, PLAN), rel=0.02)


def test_one_schedule_serves_every_routing_and_another_system():
    faster = replace(case().system, link_mbps=SYSTEM.link_mbps * 1.2)
    cases = [case(), case(routing="least-work"), case(routing="deadline"), LongRunCase(faster, PLAN)]
    chosen = balanced_schedule(cases, VIEWS, 1)
    assert chosen.candidates > 1 and chosen.worst_gap < 0.1
    for system, plan, routing in cases:
        replayed_s = replay(system, plan, chosen.schedule, routing).stall_s[chosen.schedule.measured].mean()
        assert replayed_s == pytest.approx(simulate(system, plan, 40_000, routing).msd_s, rel=0.15)


def test_the_schedule_follows_from_its_arguments_and_is_a_sound_one():
    first, again, other = (balanced_schedule([case()], 30, seed, warmup=7).schedule for seed in (1, 1, 2))
    assert all((column == getattr(again, name)).all() for name, column in vars(first).items())
    assert not set(first.seed) & set(other.seed)
    assert first.start_s[0] == 0 and (np.diff(first.start_s) > 0).all()
    assert len(set(first.seed)) == 37 and first.measured.tolist() == [False] * 7 + [True] * 30


def test_the_warm_up_grows_with_the_load():
    light, heavy = (balanced_schedule([case(load)], 50, 0).warmup for load in (0.2, 0.9))
    assert (light, heavy) == (10, 100)


def test_with_no_long_run_the_schedule_is_the_random_one():
    overloaded = case(1.2)
    chosen = balanced_schedule([overloaded], VIEWS, 3)
    assert (chosen.candidates, chosen.worst_gap) == (1, None)
    assert (chosen.schedule.start_s == poisson_schedule(overloaded.system, VIEWS, 3).start_s).all()


def test_other_rates_cannot_share_a_schedule():
    with pytest.raises(InputError, match="same request rates"):
        balanced_schedule([case(0.5), case(0.6)], VIEWS, 0)


def test_slightly_slower_links_reuse_the_long_run():
    busy = case()
    slower = busy._replace(system=replace(busy.system, link_mbps=SYSTEM.link_mbps * 0.95))
    long_run = reference(busy, VIEWS, 0)
    assert long_run.batches_on(busy) == pytest.approx(long_run.batches_s)
    assert long_run.batches_on(slower).mean() == pytest.approx(reference(slower, VIEWS, 0).msd_s, rel=0.02)


@pytest.mark.slow
def test_the_figures_of_players_are_balanced_too():
    system = replace(case().system, viewers=(Group("all", 1, "throughput", 12),))
    long_run = simulate(system, PLAN, 20_000)
    schedule = balanced_schedule([LongRunCase(system, PLAN)], 50, 0, warmup=20).schedule
    got = Simulator(system, PLAN, "plan").experience(schedule)
    assert got.bitrate_mbps[20:].mean() == pytest.approx(long_run.mean_bitrate_mbps, rel=0.03)
    assert got.switches[20:].mean() == pytest.approx(long_run.mean_switches, rel=0.08)
