from dataclasses import replace

import numpy as np
import pytest

from optimizer.inputs.errors import InputError
from optimizer.model.plan import uniform_plan
from optimizer.model.system import Media
from optimizer.routing.rules import BUILT_IN
from optimizer.schedule import Schedule, poisson_schedule
from optimizer.simulation.long_run import Fault, replay, simulate
from optimizer.simulation.simulator import Simulator
from tests.optimizer.cases import EXPECTED, case, case_plan
from tests.optimizer.systems import clean_links, make_system, proportional_plan, random_case

every_routing = pytest.mark.parametrize("routing", BUILT_IN)


def starts_at(*start_s, edge=0):
    views = np.arange(len(start_s))
    return Schedule(np.array(start_s, float), views * 0, views * 0 + edge, views, views >= 0)


def played(system, schedule, *options):
    return replay(system, uniform_plan(system), schedule, *options)


@pytest.mark.parametrize(("name", "which"), [(name, which) for name in EXPECTED for which in EXPECTED[name]])
def test_agrees_with_an_independent_simulator(name, which):
    expected = EXPECTED[name][which]
    low, high = simulate(case(name), case_plan(name, which), 1_500_000).ci95_s
    slack = expected["simulated_ci95_half_width_s"]
    assert low - slack <= expected["simulated_s"] <= high + slack
    assert high - low < 0.3 * expected["simulated_s"]


@pytest.mark.parametrize("load", [0.3, 0.8])
@pytest.mark.parametrize("random_share", [0, 1], ids=["M/D/1", "M/M/1"])
def test_agrees_with_queueing_theory(load, random_share):
    system = make_system([8], 1, 1, [1], load, random_share=random_share)
    sojourn_s = 1 + load * (1 + random_share) / (2 * (1 - load))
    result = simulate(system, uniform_plan(system), 1_000_000)
    assert result.ci95_s[0] <= sojourn_s <= result.ci95_s[1]
    assert result.msd_s == pytest.approx(sojourn_s, rel=0.02)


@every_routing
@pytest.mark.parametrize("seed", range(20))
def test_the_kernel_gives_the_dispatchers_answers(routing, seed):
    system, plan = random_case(seed)
    system = replace(
        system,
        startup_s=system.startup_s / 10,
        client_delay_s=seed % 2 / 10,
        round_trip_s=np.linspace(0, 0.2, system.servers) * (seed % 3 == 0),
    )
    schedule = poisson_schedule(system, 80, seed)
    by_dispatcher = replay(system, plan, schedule, routing, seed=seed)
    stall_s, quality = Simulator(system, plan, routing).play(schedule, seed)
    assert stall_s == pytest.approx(by_dispatcher.stall_s, abs=1e-8)
    assert (quality == by_dispatcher.quality).all()


def test_real_sizes_and_durations_set_the_times():
    media = Media(np.array([1.0, 2, 3]), np.array([[8.0, 32, 8]]))
    system = make_system([8], 1, 1, [3], 0.1, media=(media,), latency_s=0.5, startup_s=2.0)
    result = played(system, starts_at(0, 1))
    assert result.done_s(0).tolist() == [1.5, 6, 7.5]
    assert result.stall_s.tolist() == [3, 9.5]


def test_each_edge_has_its_own_links():
    system = make_system([8], 1, 1, [1], 0.1, edges=2)
    assert played(system, starts_at(0, 0, 0, edge=np.array([0, 1, 0]))).stall_s.tolist() == [1, 1, 2]


@pytest.mark.parametrize("routing", ["plan", "least-work"])
def test_a_stop_is_noticed_later_and_another_holder_takes_over(routing):
    system = make_system([8, 4], 2, 1, [3], 0.1)
    plan = replace(uniform_plan(system), server_access=np.array([[[1.0, 0]]]))
    result = replay(system, plan, starts_at(0), routing, [Fault("stop", 0, 1.5, detect_s=2)])
    assert result.done_s(0).tolist() == [1, 5.5, 7.5]


@every_routing
def test_a_slow_down_stretches_the_chunk_on_its_way(routing):
    faults = [Fault("slow", 0, 1.5, factor=0.5), Fault("slow", 0, 4.5, factor=1)]
    assert played(make_system([8], 1, 1, [4], 0.1), starts_at(0), routing, faults).done_s(0).tolist() == [
        1,
        2.5,
        4.5,
        5.5,
    ]


@every_routing
def test_views_fail_only_while_fewer_than_k_holders_are_up(routing):
    faults = [Fault("stop", 0, 1.5), Fault("restart", 0, 10)]
    result = played(make_system([8], 1, 1, [3], 0.1), starts_at(0, 5, 11), routing, faults)
    assert result.failed.tolist() == np.isnan(result.stall_s).tolist() == [True, True, False]
    assert np.isnan(result.done_s(0)).tolist() == [False, True, True]
    assert "servers down: 0" in result.reasons[1]


@every_routing
@pytest.mark.parametrize("seed", range(15))
def test_no_pattern_of_faults_leaves_a_view_unaccounted_for(routing, seed):
    system, plan = random_case(seed)
    schedule, rng = poisson_schedule(system, 20, seed), np.random.default_rng(seed)
    times_s = rng.uniform(0, schedule.start_s[-1], (12, 2)) * [1, 0.2]
    kinds, servers = (
        rng.choice(["stop", "restart", "slow"], 12),
        rng.integers(system.servers, size=12).tolist(),
    )
    faults = [
        Fault(*what, at_s, 0.5, lag_s) for *what, (at_s, lag_s) in zip(kinds, servers, times_s, strict=True)
    ]
    result = replay(system, plan, schedule, routing, faults)
    assert (np.isnan(result.stall_s) == result.failed).all()


@pytest.mark.parametrize("fault", [Fault("melt", 0, 1), Fault("stop", 1, 1), Fault("slow", 0, 1, factor=0)])
def test_an_impossible_fault_is_refused(fault):
    with pytest.raises(InputError, match="Fault"):
        played(make_system([8], 1, 1, [1], 0.1), starts_at(0), "plan", [fault])


def test_seeing_the_queues_removes_the_stall_at_high_load():
    system = clean_links()
    plan = proportional_plan(system, [0, 0, 1])
    assert simulate(system, plan, 1_000_000).msd_s == pytest.approx(23, rel=0.1)
    low, high = simulate(system, plan, 5_000, "least-work").ci95_s
    assert low < 6.5 < high < 23
    assert simulate(system, plan, 1_500, "deadline").msd_s < 0.001


@every_routing
def test_an_overloaded_plan_is_refused_with_the_rate_it_can_carry(routing):
    system = clean_links().at_rate(0.2)
    with pytest.raises(InputError, match=r"overloaded at lambda = 0.2.*1.83.*below 0.109"):
        simulate(system, proportional_plan(system, [0, 0, 1]), 100, routing)


def test_a_plan_that_only_blind_routing_overloads_runs_under_another():
    system = clean_links()
    plan = replace(uniform_plan(system), quality_choice=np.tile([0.0, 0, 1], (4, 1)))
    with pytest.raises(InputError, match="overloaded"):
        simulate(system, plan, 100)
    assert simulate(system, plan, 100, "deadline").mean_bitrate_mbps == pytest.approx(4.8)


def test_days_of_work_are_refused_at_once():
    system = clean_links()
    with pytest.raises(InputError, match="give at most"):
        simulate(system, uniform_plan(system), 20_000_000, "deadline")
