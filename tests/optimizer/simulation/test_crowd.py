"""Crowds of players: the event loop against `play`, and the kernel against the event loop."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer import InputError, Media, predict, simulate, uniform_plan
from optimizer.model.audience import draw_viewers, ladder_of
from optimizer.model.load import max_load
from optimizer.schedule import poisson_schedule
from optimizer.simulation.event_loop import Fault, replay
from optimizer.simulation.simulator import Simulator
from optimizer.viewers.groups import Group
from optimizer.viewers.player import Habits, play_alone
from optimizer.viewers.rules import BUILT_IN
from optimizer.viewers.state import qoe
from optimizer.viewers.trace import Period, steady_trace, trace_of
from tests.optimizer.systems import make_system

BUMPY = trace_of([Period(7, 9, 0.05), Period(2, 0, 0.2), Period(11, 2.5, 0.1)])
EVERY_KIND = (
    *(
        Group(rule, 0.15, rule, 16, (BUMPY, steady_trace(6, 0.02)), quality=rule == "fixed")
        for rule in BUILT_IN
    ),
    Group("planned", 0.1, "plan", 30),
    Group("leavers", 0.15, "bola", 20, watch_s=25),
)


def crowd(groups, load=0.8, **changes):
    system = make_system([61, 47, 33, 29], 3, 2, [12, 20], 0.1, (0.5, 1.5, 4), startup_s=0.5)
    system = replace(system, viewers=tuple(groups), **changes)
    plan = uniform_plan(system)
    return system.at_rate(system.mean_rate_per_s * load / max_load(system, plan)), plan


@pytest.mark.parametrize("rule", BUILT_IN)
def test_behind_servers_that_take_no_time_each_view_plays_as_it_would_alone(rule):
    system, plan = crowd([Group("all", 1, rule, 16, (BUMPY,))])
    system = replace(system, link_mbps=system.link_mbps * 1e9)
    schedule = poisson_schedule(system, 4, seed=1, warmup=0)
    got = replay(system, plan, schedule).experience
    for view, video in enumerate(schedule.video):
        alone, _ = play_alone(ladder_of(system, video), Habits(rule, 16, 0, system.startup_s), BUMPY)
        figures = (got.rebuffer_s[view], got.startup_delay_s[view], got.switches[view], got.qoe[view])
        assert figures == pytest.approx(
            (alone.rebuffer_s, alone.start_s, alone.switches, qoe(alone)), abs=1e-5
        )


@pytest.mark.parametrize("routing", ["plan", "least-work", "deadline"])
@pytest.mark.parametrize("is_awkward", [False, True])
def test_the_kernel_gives_the_event_loops_answers(routing, is_awkward):
    random = np.random.default_rng(3)
    awkward = {
        "edges": 2,
        "streams": np.array([2, 1, 3, 1]),
        "random_share": np.array([0.5, 0, 0.2, 1]),
        "latency_s": np.array([0.01, 0, 0.03, 0]),
        "client_delay_s": 0.02,
        "media": (None, Media(random.uniform(2, 5, 20), random.uniform(0.5, 1.5, 20) * [[1], [3], [8]])),
    }
    system, plan = crowd(EVERY_KIND, load=0.95, **(awkward if is_awkward else {}))
    schedule, simulator = poisson_schedule(system, 120, seed=2), Simulator(system, plan, routing)
    assert simulator.view_cost_s < 1e-4, "the kernel is in use"
    expected = replay(system, plan, schedule, routing, seed=5).experience
    assert expected.stall_s.any()
    np.testing.assert_allclose(simulator.experience(schedule, 5), expected, atol=1e-6)


def test_groups_links_and_times_of_leaving_are_drawn_in_proportion():
    system, plan = crowd(EVERY_KIND)
    viewers = draw_viewers(system, plan, [0] * 8000, range(8000))
    shares = np.bincount([viewer.group for viewer in viewers]) / 8000
    assert shares == pytest.approx([group.share for group in EVERY_KIND], abs=0.015)
    assert {viewer.link for viewer in viewers if viewer.group == 1} == {3, 4}
    assert np.mean([each.habits.watch_s for each in viewers if each.group == 6]) == pytest.approx(25, rel=0.1)


def test_a_group_of_the_papers_viewers_changes_nothing_and_can_share_a_crowd():
    system, plan = crowd([Group("paper", 1)])
    schedule = poisson_schedule(system, 60, seed=1)
    as_released = replay(replace(system, viewers=()), plan, schedule).stall_s
    assert replay(system, plan, schedule).stall_s.tolist() == as_released.tolist()
    assert predict(system, plan).estimate_s > 0

    mixed = replace(system, viewers=(Group("paper", 0.5), Group("players", 0.5, "bola", 20)))
    got = replay(mixed, plan, schedule).experience
    is_paper = np.array(
        [not each.habits for each in draw_viewers(mixed, plan, schedule.video, schedule.seed.tolist())]
    )
    assert (got.switches[is_paper].max(), got.switches[~is_paper].min() > 0) == (0, True)
    np.testing.assert_allclose(got.stall_s, got.rebuffer_s + got.startup_delay_s - 0.5, atol=1e-9)
    assert predict(mixed, plan).estimate_s is None


def test_adapting_carries_a_load_that_one_quality_could_not():
    system, plan = crowd([Group("all", 1, "bola", 30)], load=1.5)
    result = simulate(system, plan, 1000)
    assert result.mean_rebuffer_s < 1
    assert 0.5 < result.mean_bitrate_mbps < 2
    with pytest.raises(InputError, match="overloaded"):
        simulate(replace(system, viewers=(Group("all", 1, "fixed", 30, quality=2),)), plan, 1000)


def test_fetching_ahead_wastes_bytes_only_when_the_guess_is_wrong():
    def wasted_mbit(rule):
        system, plan = crowd([Group("all", 1, rule, 20)], load=0.4, fetch_ahead=2)
        return replay(system, plan, poisson_schedule(system, 20, seed=1), "deadline").wasted_mbit

    assert wasted_mbit("fixed") == 0 < wasted_mbit("bola")


def test_players_outlast_one_lost_server_and_fail_with_a_reason_after_more():
    system, plan = crowd([Group("all", 1, "throughput", 20)], load=0.3)
    schedule = poisson_schedule(system, 30, seed=1)
    assert not replay(system, plan, schedule, faults=[Fault("stop", 0, 20)]).failed.any()
    lost = replay(system, plan, schedule, faults=[Fault("stop", server, 20) for server in (0, 1, 2)])
    assert np.isnan(lost.experience.qoe).tolist() == lost.failed.tolist()
    assert "servers down" in lost.reasons[len(schedule) - 1]
