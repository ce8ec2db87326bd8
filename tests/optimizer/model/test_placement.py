from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer import InputError, highest_rate, load_plan, make_plan, predict, save_plan, uniform_plan
from optimizer.model.load import stream_loads
from optimizer.model.placement import balanced
from optimizer.planning import placement_advice
from tests.optimizer.cases import case
from tests.optimizer.systems import make_system, random_case


def drawn(system):
    return replace(system, drawn_placement=frozenset(range(system.videos)))


def test_unequal_servers_hardly_stall_and_fill_together():
    system = balanced(case("unequal-servers"))
    assert predict(system, make_plan(system, "proportional")).estimate_s <= 0.025
    assert np.ptp(stream_loads(system, uniform_plan(system))) < 0.01


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(1e-6, 100), st.sets(st.integers(0, 4)))
def test_holders_are_distinct_given_ones_stay_and_lambda_moves_none(seed, rate, free):
    system, _ = random_case(seed)
    system = replace(system, drawn_placement=frozenset(video for video in free if video < system.videos))
    placement = balanced(system).placement
    assert (np.diff(placement) > 0).all() and placement.shape == system.placement.shape
    kept = [video for video in range(system.videos) if video not in free]
    assert np.array_equal(placement[kept], system.placement[kept])
    assert np.array_equal(balanced(system.at_rate(rate)).placement, placement)


def test_the_rest_make_room_for_a_video_that_the_scenario_places():
    system = make_system([50, 50], 1, 1, [10, 10, 10], [1, 1, 3], drawn_placement=frozenset({0, 1}))
    assert balanced(system).placement.ravel().tolist() == [1, 1, 0]


def test_videos_that_nobody_watches_are_spread_too():
    assert sorted(balanced(drawn(make_system([50] * 3, 1, 1, [10] * 3, 0))).placement.ravel()) == [0, 1, 2]


def test_a_link_counts_at_the_mean_of_its_trace():
    system = make_system([100, 100], 1, 1, [10] * 30, 1, rate_traces=((), ((1, 0.2), (1, 0.8))))
    assert np.bincount(balanced(drawn(system)).placement.ravel()).tolist() == [20, 10]


def test_a_plan_for_the_random_placement_is_refused(tmp_path):
    system = case("unequal-servers")
    save_plan(uniform_plan(system), tmp_path / "plan.json")
    with pytest.raises(InputError, match="made for another scenario"):
        load_plan(tmp_path / "plan.json", balanced(system))


def test_it_is_suggested_only_where_it_would_help_much():
    system = case("unequal-servers")
    assert f'{highest_rate(balanced(system)):.3g} with placement = "balanced"' in placement_advice(
        system, "uniform"
    )
    assert placement_advice(balanced(system), "optimized") is None
    assert placement_advice(replace(system, k=1), "optimized") is None  # the plan can steer
