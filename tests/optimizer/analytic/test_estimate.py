from dataclasses import replace

import numpy as np
import pytest

from optimizer.analytic.bounds import stall_bound
from optimizer.analytic.estimate import estimate
from optimizer.model.plan import uniform_plan
from optimizer.model.system import Media
from optimizer.planning import make_plan
from optimizer.simulation.long_run import simulate
from testbed import load_system
from testbed.presets import preset_path
from tests.optimizer.cases import EXPECTED, case, case_plan
from tests.optimizer.systems import at_load, make_system, random_case


def of_uniform(system):
    return estimate(system, uniform_plan(system))


@pytest.mark.heavy
def test_on_fifty_random_cases_the_bound_holds_and_the_estimate_is_close():
    """Run with -s to see the worst."""
    errors, misses = [], 0
    for seed in range(50):
        system, plan = random_case(seed)
        truth, estimate_s = simulate(system, plan, 600_000, seed=seed), estimate(system, plan)
        assert stall_bound(system, plan) >= truth.ci95_s[0]
        if abs(estimate_s - truth.msd_s) > 0.02:
            errors.append((estimate_s / truth.msd_s - 1, seed, estimate_s, truth))
            misses += abs(errors[-1][0]) > 0.04
    errors.sort(key=lambda error: -abs(error[0]))
    print(f"{50 - misses} of 50 within 4% or 0.02 s. The worst:", *errors[:5], sep="\n")
    assert misses <= 5


@pytest.mark.parametrize(("name", "which"), [(name, which) for name in EXPECTED for which in EXPECTED[name]])
def test_matches_the_cases(name, which):
    expected_s = EXPECTED[name][which]["simulated_s"]
    assert estimate(case(name), case_plan(name, which)) == pytest.approx(expected_s, rel=0.03, abs=0.01)


@pytest.mark.parametrize("policy", ["optimized", "equal-access"])
@pytest.mark.heavy
def test_matches_the_unequal_pairs_of_the_papers_testbed(policy):
    system = load_system(preset_path("paper-testbed"))
    plan = make_plan(system, policy)
    assert estimate(system, plan) == pytest.approx(simulate(system, plan, 2_000_000).msd_s, rel=0.03)


def test_servers_that_do_the_same_work_stall_as_one():
    together, one = make_system([30] * 4, 4, 4, [10, 40], 0.1), make_system([120], 1, 1, [10, 40], 0.1)
    assert of_uniform(together) == pytest.approx(of_uniform(one), rel=1e-3)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.99, 0.99999])
def test_is_exact_for_one_queue(load):
    steady = make_system([8], 1, 1, [1], load)
    assert of_uniform(steady) == pytest.approx(1 + load / (2 * (1 - load)), rel=0.002)
    startup_s = 2 / (1 - load)
    noisy = make_system([8], 1, 1, [1], load, random_share=1, startup_s=startup_s)
    assert of_uniform(noisy) == pytest.approx(np.exp(-2) / (1 - load), rel=0.01)


def test_with_no_requests_only_the_lag_is_left():
    media = Media(np.array([1.0, 2, 3]), np.array([[8.0, 32, 8]]))
    assert of_uniform(make_system([8], 1, 1, [3], 0, media=(media,))) == pytest.approx(4)
    assert of_uniform(make_system([80], 1, 1, [3], 0, startup_s=1.0)) == 0
    largest_of_three_exponentials = 1 + 1 / 2 + 1 / 3
    system = make_system([8 / 3] * 3, 3, 3, [1], 0, random_share=1)
    assert of_uniform(system) == pytest.approx(largest_of_three_exponentials, rel=0.01)
    assert of_uniform(system.at_rate(1e-7)) == pytest.approx(largest_of_three_exponentials, rel=0.01)


def test_an_overloaded_plan_has_no_finite_stall():
    assert of_uniform(make_system([8], 1, 1, [1], 1.0)) == np.inf


EDGE_CASES = {
    "k = n": make_system([30, 20, 25], 3, 3, [20], 1),
    "one segment": make_system([30, 20, 25], 3, 2, [1], 1, random_share=0.5),
    "unequal stream counts": make_system([30, 20, 25], 3, 2, [20], 1, streams=[1, 4, 2], latency_s=0.05),
    "an unwatched video": make_system([30, 20], 2, 1, [20, 300], [1, 0], random_share=1),
    "5,000 segments, keeping up": make_system([30, 20], 2, 1, [5000], 1, random_share=1),
    "5,000 segments, falling behind": make_system([1.5, 1.9], 2, 1, [5000], 1, random_share=1),
    "many lengths": make_system([3, 4, 5], 3, 1, range(1, 200, 2), 1, streams=2, random_share=1),
}


@pytest.mark.parametrize("name", EDGE_CASES)
def test_edge_cases_match_the_simulator(name):
    plan = uniform_plan(EDGE_CASES[name])
    system = at_load(EDGE_CASES[name], plan, 0.4)
    views = min(200_000, 100_000_000 // system.lengths.max())
    assert estimate(system, plan) == pytest.approx(simulate(system, plan, views).msd_s, rel=0.04)


def test_real_sizes_equal_to_the_nominal_ones_change_nothing():
    system, plan = random_case(1)
    nominal = replace(system, media=())
    spelt_out = replace(system, media=tuple(map(nominal.media_of, range(system.videos))))
    assert estimate(spelt_out, plan) == pytest.approx(estimate(nominal, plan), rel=1e-6)
