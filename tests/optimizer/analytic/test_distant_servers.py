"""The loads, bounds, estimate and planner, where each request pays a round trip."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer import make_plan, predict, simulate, uniform_plan
from optimizer.analytic.bounds import stall_bound
from optimizer.model.capacity import capacity_mbps
from optimizer.model.load import max_load
from optimizer.planning import highest_rate
from optimizer.solvers import local
from optimizer.solvers.objective import Objective
from optimizer.solvers.objective_value import Variables
from tests.optimizer.cases import objective_of, point_of
from tests.optimizer.systems import at_load, make_system, random_case


def distant(system, *round_trips_s):
    return replace(system, round_trip_s=np.resize(round_trips_s, system.servers))


def one_stream():
    """A view's five chunks take 0.2 s each, and its request 0.25 s."""
    return distant(make_system([40], 1, 1, [5], 0.4), 0.25)


def test_a_view_pays_one_round_trip_however_many_chunks_it_has():
    system = one_stream()
    prediction = predict(system, uniform_plan(system))
    assert prediction.max_load == pytest.approx(0.4 * 1.25)
    assert highest_rate(system) == pytest.approx(1 / 1.25, rel=1e-3)
    wait_in_md1_s = 0.5 * 1.25 / (2 * (1 - 0.5))
    assert prediction.estimate_s == pytest.approx(wait_in_md1_s + 0.25 + 0.2, rel=0.01)


def test_capacity_is_that_of_a_routing_that_hides_its_round_trips():
    assert capacity_mbps(one_stream()) == capacity_mbps(distant(one_stream(), 0.0))


@pytest.mark.parametrize("round_trips_s", [(0.02,), (0.08,), (0.2,), (0.4, 0.0, 0.08)])
@pytest.mark.parametrize("load", [0.4, 0.8])
def test_the_estimate_matches_a_long_simulation_and_the_bound_is_above_it(round_trips_s, load):
    near = make_system([60, 60, 40, 40, 40], 5, 3, [8, 8, 20], 1, (1.5, 3), startup_s=0.2)
    system, plan = distant(near, *round_trips_s), uniform_plan(near)
    system = at_load(system, plan, load)
    simulated_s, prediction = simulate(system, plan, 200_000).msd_s, predict(system, plan)
    assert prediction.estimate_s == pytest.approx(simulated_s, rel=0.1, abs=0.05)
    assert prediction.bound_s > simulated_s


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_solvers_follow_the_reported_bound_with_the_right_slopes(seed, paper):
    system, plan = random_case(seed)
    system = at_load(distant(replace(system, media=()), 0.9, 0.0, 0.3), plan, 0.7)
    objective, point, random = Objective(system, paper), point_of(plan), np.random.default_rng(1)
    best = local.evaluate(objective, point)
    assert best.bound_s == pytest.approx(stall_bound(system, plan, paper), rel=1e-3)

    exponents = best.exponents._replace(t=0.8 * best.exponents.t)
    here = objective.at(point, exponents)
    blocks = zip(Variables._fields, objective.weights(point), objective.slopes(here), strict=True)
    for name, weights, slopes in blocks:
        values = getattr(point, name)
        move = 1e-6 * values * random.normal(size=values.shape)
        up, down = (objective.at(point._replace(**{name: values + by}), exponents) for by in (move, -move))
        change = (up.value - down.value) / 2
        assert (weights * slopes * move).sum() == pytest.approx(change, rel=1e-4, abs=1e-12), name
    move = 1e-6 * exponents.t
    up, down = (objective.at(point, exponents._replace(t=exponents.t + by)) for by in (move, -move))
    assert here.t_slopes @ move == pytest.approx((up.value - down.value) / 2, rel=1e-4, abs=1e-12)


def test_the_planner_sends_fewer_views_to_a_distant_server():
    near = make_system([40, 40, 40], 3, 1, [5], 1.2)
    system = distant(near, 0.5, 0.0, 0.0)
    plan = make_plan(system)
    assert plan.server_access[0, 0, 0] < 0.25
    assert max_load(system, plan) < 1
    assert objective_of(system, plan) < objective_of(system, make_plan(near))
