from dataclasses import replace

import pytest

from optimizer.inputs.errors import InputError
from optimizer.model.capacity import capacity_mbps
from optimizer.model.load import max_load
from optimizer.model.plan import mean_bitrate_mbps
from optimizer.model.system import Media
from optimizer.planning import make_plan
from optimizer.simulation.long_run import simulate
from optimizer.solvers import stall_limit_simulated
from tests.optimizer.cases import assert_sound, case, live_streams
from tests.optimizer.systems import clean_links, make_system


@pytest.fixture
def short_trials(monkeypatch):
    monkeypatch.setattr(stall_limit_simulated, "_TRIAL_VIEWS", (2000, 2000))


def test_capacity_is_the_links_rate_over_the_demand():
    assert capacity_mbps(case("clean-links")) == pytest.approx(1900 / (0.4 * 113 * 8))
    assert capacity_mbps(case("clean-links").at_rate(0)) is None


def test_capacity_allows_for_the_code_latency_edges_and_real_sizes():
    assert capacity_mbps(make_system([100, 10], 2, 2, [5], 1)) == pytest.approx(1), "both servers send half"
    system = make_system([10, 10], 2, 1, [5], 1)
    assert capacity_mbps(replace(system, edges=2)) == pytest.approx(2)
    doubled = Media(system.media_of(0).durations_s, 2 * system.media_of(0).chunk_mbit)
    assert capacity_mbps(replace(system, media=(doubled,))) == pytest.approx(0.5)
    # 5 chunks a second must equal 1 / x + 1 / (0.25 + x), where x is a chunk's sending time.
    sending_s = capacity_mbps(make_system([10, 10], 2, 1, [5], 1, latency_s=[0, 0.25])) * 4 / 10
    assert 1 / sending_s + 1 / (0.25 + sending_s) == pytest.approx(5, rel=1e-3)


def test_deadline_routing_comes_close_to_the_links_limit():
    system = replace(clean_links((1.5, 2.75, 4.8, 7)), streams=case("clean-links").streams)
    plan = make_plan(system, max_stall_s=0.5, routing="deadline")
    assert_sound(system, plan)
    assert mean_bitrate_mbps(system, plan) >= 0.9 * capacity_mbps(system)
    assert simulate(system, plan, 3000, "deadline", seed=1).msd_s <= 0.5


def test_the_limit_on_stall_binds_under_least_work(short_trials):
    system = make_system([30, 20, 20], 3, 2, [10], 0.3, (1, 3, 8), startup_s=4.0)
    tight, loose = (
        stall_limit_simulated.plan_by_simulation(system, "least-work", limit_s) for limit_s in (0.3, 3)
    )
    assert 1 < mean_bitrate_mbps(system, tight) < mean_bitrate_mbps(system, loose) < capacity_mbps(system)
    assert 0.03 < simulate(system, tight, 10_000, "least-work").msd_s <= 0.3


def test_high_latency_gets_several_streams(short_trials):
    system = make_system([30, 30], 2, 1, [4], 2.5, (0.5, 1), streams=4, latency_s=0.3, startup_s=8.0)
    plan = stall_limit_simulated.plan_by_simulation(system, "deadline", 0.5)
    assert live_streams(plan).tolist() == [4, 4]
    assert max_load(system, plan) < 1


def test_short_videos_get_the_higher_quality(short_trials):
    system = make_system([30, 30], 2, 1, [1, 12], 0.5, (1, 6), startup_s=8.0)
    plan = stall_limit_simulated.plan_by_simulation(system, "deadline", 0.5)
    assert plan.quality_choice[0, 1] == 1 > plan.quality_choice[1, 1]


@pytest.mark.parametrize(
    ("rate", "message"),
    [(0.5, "even at the lowest quality. Raise"), (2, "highest lambda"), (0, "lambda is 0")],
)
def test_a_limit_that_cannot_be_met_is_refused(short_trials, rate, message):
    with pytest.raises(InputError, match=message):
        stall_limit_simulated.plan_by_simulation(make_system([8], 1, 1, [1], rate), "deadline", 0.5)
