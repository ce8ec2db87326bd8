import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer.schedule import poisson_schedule
from optimizer.simulation.intervals import mean_interval
from optimizer.simulation.long_run import simulate
from optimizer.simulation.simulator import Simulator
from tests.optimizer.cases import EXPECTED, case, case_plan
from tests.optimizer.systems import at_load


@pytest.mark.parametrize(("name", "which"), [(name, which) for name in EXPECTED for which in EXPECTED[name]])
def test_covers_the_true_mean_in_short_runs_at_load_0_7(name, which):
    """Each run is as `testbed run --views 400` would schedule it. Run with -s to see the coverage."""
    plan = case_plan(name, which)
    system = at_load(case(name), plan, 0.7)
    true_s = simulate(system, plan, 1_000_000).msd_s
    schedules = [poisson_schedule(system, 400, seed) for seed in range(1000, 1200)]
    low, high = np.transpose(
        [mean_interval(Simulator(system, plan, "plan").play(each)[0][each.measured]) for each in schedules]
    )
    coverage, width = np.mean((low <= true_s) & (true_s <= high)), np.median(high - low) / true_s
    print(
        f"{name} {which}: true {true_s:.3g} s, covered in {coverage:.1%}, median width {width:.1f} times that"
    )
    assert coverage >= 0.9
    assert width < 20  # the widest are where stalls are rare, and the mean is near 0


def test_is_the_usual_interval_for_many_independent_views():
    low, high = mean_interval(np.random.default_rng(0).exponential(1, 100_000))
    assert high - low == pytest.approx(2 * 1.96 / 100_000**0.5, rel=0.3)


def test_no_stall_seen_is_not_proof_of_none():
    low, high = mean_interval(np.zeros(1000))
    assert (low, high) == pytest.approx((0, 0.03))


@given(st.lists(st.floats(0, 1e6), min_size=50, max_size=120))
def test_an_interval_always_holds_the_mean(stalls_s):
    if interval := mean_interval(stalls_s):
        assert -1e-9 <= interval[0] <= np.mean(stalls_s) < interval[1] < np.inf


@pytest.mark.parametrize("stalls_s", [[], [1, np.nan], np.ones(49), np.arange(5000)])
def test_too_few_views_or_a_queue_that_only_grows_give_none(stalls_s):
    assert mean_interval(stalls_s) is None
