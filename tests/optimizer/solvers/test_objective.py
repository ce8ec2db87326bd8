from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer import uniform_plan
from optimizer.analytic.bounds import stall_bound
from optimizer.model.projection import step_within
from optimizer.solvers import local
from optimizer.solvers.objective import Exponents, Objective, plan_of
from optimizer.solvers.objective_value import Variables
from tests.optimizer.cases import point_of
from tests.optimizer.systems import at_load, make_system, random_case


def many_lengths():
    lengths = np.random.default_rng(0).integers(20, 900, 80)
    system = make_system([90, 60, 70], 3, 2, lengths, 1, (1, 3), 2, random_share=0.7, latency_s=0.01)
    return at_load(system, uniform_plan(system), 0.6), uniform_plan(system)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("seed", [*range(12), "many lengths"])
def test_every_gradient_matches_finite_differences(seed, paper):
    system, plan = many_lengths() if seed == "many lengths" else random_case(seed)
    objective, point, random = Objective(system, paper), point_of(plan), np.random.default_rng(1)
    best = local.evaluate(objective, point).exponents
    exponents = best._replace(t=0.8 * best.t)
    here = objective.at(point, exponents)
    for name, weights, slopes in zip(
        Variables._fields, objective.weights(point), objective.slopes(here), strict=True
    ):
        values = getattr(point, name)
        move = 1e-6 * values * random.normal(size=values.shape)
        up, down = (
            objective.at(point._replace(**{name: values + side}), exponents).value for side in (move, -move)
        )
        assert (weights * slopes * move).sum() == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-12), name
    move = 1e-6 * exponents.t * random.normal(size=len(exponents.t))
    up, down = (objective.at(point, exponents._replace(t=exponents.t + side)).value for side in (move, -move))
    assert here.t_slopes @ move == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-12)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_solvers_bound_is_the_reported_one(seed, paper):
    system, plan = random_case(seed)
    system = at_load(replace(system, media=()), plan, 0.7)
    followed = local.evaluate(Objective(system, paper), point_of(plan)).bound_s
    assert followed == pytest.approx(stall_bound(system, plan, paper), rel=1e-3)


def test_a_large_catalog_is_bounded_from_above_and_closely():
    system, plan = many_lengths()
    followed = local.evaluate(Objective(system), point_of(plan)).bound_s
    assert 0.9999 < followed / stall_bound(system, plan) < 1.01


def test_a_t_that_is_not_valid_gives_infinity():
    system, plan = many_lengths()
    too_large = Exponents.shared(np.zeros(system.videos, int), np.array([1.0]))
    assert Objective(system).at(point_of(plan), too_large).value == np.inf


@pytest.mark.parametrize("seed", range(6))
def test_grouping_streams_loses_nothing(seed):
    system, plan = random_case(seed)
    back = plan_of(system, point_of(plan), "")
    np.testing.assert_allclose(back.stream_weights, plan.stream_weights)
    np.testing.assert_allclose(back.stream_choice, plan.stream_choice)


@given(st.lists(st.floats(-1e60, 1e60) | st.floats(-2, 2), min_size=1, max_size=12), st.data())
def test_a_step_keeps_shares_in_range_and_in_order(moves, data):
    total, move = data.draw(st.integers(1, len(moves))), np.array(moves)
    stepped = step_within(np.full(len(move), total / len(move)), move, total)
    assert stepped.sum() == pytest.approx(total)
    assert stepped.min() >= 0 and stepped.max() <= 1
    assert (np.diff(stepped[np.argsort(move)]) >= -1e-12).all()


def test_a_step_is_the_nearest_point():
    stepped = step_within(np.full(4, 0.5), np.array([3, 0.3, 0.1, -1e60]), 2)
    np.testing.assert_allclose(stepped, [1, 0.6, 0.4, 0])
