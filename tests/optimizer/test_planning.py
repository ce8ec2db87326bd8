import re
from dataclasses import asdict, replace

import numpy as np
import pytest

import optimizer
from optimizer import POLICIES, InputError, Media, highest_rate, make_plan, predict, simulate
from optimizer.model.load import max_load
from optimizer.model.policies import BASELINES, canonical_policy
from optimizer.solvers import nova
from optimizer.solvers.objective import Objective
from tests.optimizer.cases import assert_sound, case, case_plan, live_streams, objective_of, point_of
from tests.optimizer.systems import make_system, random_case


@pytest.mark.parametrize("name", ["clean-links", "noisy-servers"])
def test_plans_are_at_least_as_good_as_the_best_known(name):
    system = case(name)
    plan = make_plan(system)
    assert objective_of(system, plan) <= objective_of(system, case_plan(name, "best"))
    assert (live_streams(plan) == 1).all()


def with_latency():
    clean = case("clean-links")
    return replace(clean, segment_s=2.0, lengths=clean.lengths * 4, latency_s=np.full(5, 0.08)).at_rate(0.01)


def test_high_latency_gets_several_streams():
    system = with_latency()
    plan = make_plan(system)
    assert (live_streams(plan) > 1).all()
    assert objective_of(system, plan) < objective_of(
        system, make_plan(replace(system, streams=np.ones(5, int)))
    )


@pytest.mark.parametrize("seed", range(8))
def test_optimized_is_never_worse_than_another_policy(seed):
    system, _ = random_case(seed)
    values = {}
    for policy in POLICIES:
        if system.mean_rate_per_s < highest_rate(system, policy):
            plan = make_plan(system, policy)
            assert_sound(system, plan)
            values[policy] = objective_of(system, plan)
    assert len(values) >= 6
    assert values["optimized"] == min(values.values())


@pytest.mark.parametrize("solver", ["fast", "nova"])
def test_each_baseline_keeps_its_pinned_part(solver):
    system = case("clean-links")
    plans = {policy: make_plan(system, policy, solver) for policy in BASELINES}
    assert np.allclose(plans["equal-access"].server_access, 3 / 5)
    assert np.allclose(plans["proportional"].server_access, 3 * system.link_mbps / 1900)
    assert np.allclose(plans["equal-bandwidth"].stream_weights, 1 / 4)
    assert np.allclose(plans["equal-quality"].quality_choice, 1 / 3)
    assert (plans["lowest-quality"].quality_choice[:, 0] == 1).all()
    assert (plans["highest-quality"].quality_choice[:, -1] == 1).all()
    assert [plan.policy for plan in plans.values()] == list(BASELINES)


def test_proportional_access_is_capped_at_one():
    plan = make_plan(make_system([1000, 100, 50, 50], 4, 2, [10], 0.1), "proportional")
    assert np.allclose(plan.server_access, [1, 0.5, 0.25, 0.25])


@pytest.mark.parametrize(("policy", "rate"), [("equal-access", 0.3), ("equal-quality", 0.2)])
def test_an_unstable_pinned_part_is_projected_just_far_enough(policy, rate):
    system = case("clean-links").at_rate(rate)
    plan = make_plan(system, policy)
    assert_sound(system, plan)
    assert max_load(system, plan) > 0.9


@pytest.mark.parametrize("policy", POLICIES)
def test_an_overload_names_a_rate_that_works(policy):
    system = case("noisy-servers")
    limit = highest_rate(system, policy)
    with pytest.raises(InputError, match="highest lambda") as refusal:
        make_plan(system.at_rate(limit * 1.01), policy)
    named = float(re.search(r"highest lambda that .*? is ([\d.]*\d)", str(refusal.value))[1])
    assert 0.98 * limit < named < limit
    assert_sound(system.at_rate(named), make_plan(system.at_rate(named), policy))


def test_the_highest_rate_fills_the_links_at_the_lowest_quality():
    assert highest_rate(case("clean-links")) == pytest.approx(1900 / (4 * 113 * 8 * 1.5))


def test_a_plan_is_stable_at_real_sizes_far_above_the_nominal_ones():
    nominal = replace(case("clean-links"), theta=0.5)
    heavy = Media(nominal.media_of(0).durations_s, 2.5 * nominal.media_of(0).chunk_mbit)
    system = replace(nominal, media=(heavy,) * 4)
    assert max_load(system, make_plan(nominal)) > 1
    assert_sound(system, make_plan(system))


EDGE_CASES = {
    "no requests": {"rate_per_s": 0.0},
    "one unwatched video": {"rate_per_s": [0.0, 0.1]},
    "one segment": {"lengths": [1, 1]},
    "5,000 segments": {"lengths": [5000, 5000], "rate_per_s": 0.0005},
    "k = n": {"k": 3},
    "k = 1": {"k": 1},
    "exponential chunks": {"random_share": 1},
    "different stream counts": {"streams": [1, 5, 2], "latency_s": 0.1},
    "one quality": {"bitrates_mbps": [2]},
    "theta 0": {"theta": 0.0},
    "theta 1": {"theta": 1.0, "rate_per_s": 0.15},
    "links slower than playback": {"link_mbps": [0.2, 0.3, 0.2], "rate_per_s": 1e-5},
}


@pytest.mark.parametrize("solver", ["fast", "nova"])
@pytest.mark.parametrize("name", EDGE_CASES)
def test_edge_cases_give_sound_plans_and_finite_figures(name, solver):
    usual = {"link_mbps": [60, 40, 40], "n": 3, "k": 2, "lengths": [30, 60], "rate_per_s": 0.05}
    system = make_system(**{**usual, "bitrates_mbps": (1, 3), "streams": 2, **EDGE_CASES[name]})
    plan = make_plan(system, solver=solver)
    assert_sound(system, plan)
    predicted = predict(system, plan)
    assert np.isfinite(list(asdict(predicted).values())).all()
    assert 0 <= predicted.estimate_s <= 1.001 * predicted.bound_s <= 1.002 * predicted.paper_bound_s


def test_a_catalog_with_many_lengths_is_planned_soundly():
    lengths = np.random.default_rng(0).integers(10, 500, 60)
    system = make_system([90, 60, 70, 40], 4, 2, lengths, 0.001, (1, 3), 2, random_share=1)
    plan = make_plan(system)
    assert_sound(system, plan)
    assert objective_of(system, plan) < objective_of(system, make_plan(system, "proportional")) - 0.1


def test_nova_descends_block_by_block_and_stays_on_the_saddle():
    system, trace = case("noisy-servers"), []
    plan = make_plan(system, solver="nova", trace=trace)
    values = [step.objective for step in trace]
    assert values == sorted(values, reverse=True)
    assert list(dict.fromkeys(step.block for step in trace)) == ["start", *"qptbw"]
    assert values[-1] == pytest.approx(objective_of(system, plan), rel=1e-3)
    assert (live_streams(plan) == 3).all()
    assert objective_of(system, make_plan(system)) < values[-1] - 1


def test_nova_moves_p_and_w_once_streams_differ():
    system, plan = random_case(
        next(seed for seed in range(99) if point_of(random_case(seed)[1]).w.shape[1] > 1)
    )
    objective, start = Objective(system), point_of(plan)
    held, free = nova.solve(objective, start, "qbpw"), nova.solve(objective, start, "qb")
    assert free.value < held.value - 0.01 * held.bound_s
    assert not np.allclose(free.point.p, start.p) and not np.allclose(free.point.w, start.w)


def test_the_papers_bound_can_be_the_objective():
    system = case("noisy-servers")
    ours, theirs = make_plan(system), make_plan(system, bound="paper")
    assert objective_of(system, theirs, paper=True) < objective_of(system, ours, paper=True)
    assert objective_of(system, ours) < objective_of(system, theirs)


def test_planning_twice_gives_the_same_plan():
    first, second = make_plan(case("noisy-servers")), make_plan(case("noisy-servers"))
    assert np.array_equal(first.server_access, second.server_access)


def test_max_stall_buys_bitrate_and_simulation_confirms_it():
    system = case("clean-links")
    plan = make_plan(system, max_stall_s=0.5)
    predicted = predict(system, plan)
    assert predicted.mean_bitrate_mbps >= 3.2
    assert predicted.estimate_s <= 0.5
    assert simulate(system, plan, 1_000_000).msd_s <= 0.55


@pytest.mark.parametrize("policy", ["optimized", "equal-access", "equal-bandwidth"])
def test_a_looser_stall_limit_gives_more_bitrate_up_to_the_top(policy):
    system = case("clean-links").at_rate(0.07)
    figures = [predict(system, make_plan(system, policy, max_stall_s=limit)) for limit in (0.1, 0.5, 1000)]
    assert figures[0].estimate_s <= 0.1 and figures[1].estimate_s <= 0.5
    assert figures[0].mean_bitrate_mbps < figures[1].mean_bitrate_mbps < figures[2].mean_bitrate_mbps
    assert figures[2].mean_bitrate_mbps == pytest.approx(4.8)


AT_ANY_BITRATE = [policy for policy in POLICIES if not policy.endswith("est-quality")]


@pytest.mark.parametrize("seed", [0, 4, 5])
@pytest.mark.heavy
def test_every_policy_gives_the_bitrate_asked_for_and_optimized_stalls_least(seed):
    system, _ = random_case(seed)
    system = replace(system, media=())
    bitrate = float(np.random.default_rng(seed).uniform(*system.bitrates_mbps[[0, -1]]))
    system = system.at_rate(0.9 * highest_rate(system, "uniform", bitrate_mbps=bitrate))
    figures = {}
    for policy in AT_ANY_BITRATE:
        plan = make_plan(system, policy, bitrate_mbps=bitrate)
        assert_sound(system, plan)
        figures[policy] = predict(system, plan)
        assert figures[policy].mean_bitrate_mbps == pytest.approx(bitrate, rel=1e-6)
    assert figures["optimized"].estimate_s == min(each.estimate_s for each in figures.values())


@pytest.mark.parametrize(("policy", "bitrate"), [("optimized", 1.5), ("uniform", 4.8), ("PHQ-BTA", 4.8)])
def test_the_ends_of_the_ladder_are_bitrates_too(policy, bitrate):
    system = case("clean-links").at_rate(0.05)
    plan = make_plan(system, policy, bitrate_mbps=bitrate)
    assert plan.quality_choice @ system.bitrates_mbps == pytest.approx(bitrate)


def test_a_bitrate_that_only_short_videos_can_pay_for_is_planned():
    system = make_system([60, 40, 40], 3, 2, [5, 100], 0.2, (1, 3))
    plan = make_plan(system, bitrate_mbps=2)
    assert_sound(system, plan)
    assert plan.quality_choice.round(2).tolist() == [[0, 1], [1, 0]]


def test_an_overload_at_a_bitrate_names_a_rate_that_works():
    with pytest.raises(InputError, match=r"full at 4 Mbit/s.* is 0.131.*--bitrate"):
        make_plan(case("clean-links").at_rate(0.2), bitrate_mbps=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bitrate_mbps": 5}, "outside the ladder.* 1.5 to 4.8"),
        ({"bitrate_mbps": float("nan")}, "outside the ladder"),
        ({"bitrate_mbps": 2, "policy": "lowest-quality"}, "every view 1.5 Mbit/s"),
        ({"bitrate_mbps": 2, "max_stall_s": 1}, "both set the trade-off"),
        ({"bitrate_mbps": 2, "solver": "nova"}, "own search"),
    ],
)
def test_a_bitrate_that_cannot_be_had_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_plan(case("clean-links"), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_stall_s": 1}, "the least is 2"),
        ({"max_stall_s": float("nan")}, "above 0"),
        ({"max_stall_s": 5, "policy": "PHQ-BTA"}, "fixes the quality"),
        ({"max_stall_s": 5, "solver": "nova"}, "own search"),
        ({"policy": "optimize"}, "Did you mean 'optimi"),
        ({"solver": "nove"}, "Did you mean 'nova'"),
        ({"routing": "dedline"}, "Did you mean 'deadline'"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_plan(case("one-queue"), **options)


def test_policies_go_by_the_papers_names_too():
    assert [canonical_policy(name) for name in ("PSP-QTB", "pea-qtb")] == ["proportional", "equal-access"]


def test_every_public_name_loads_and_no_other():
    assert all(getattr(optimizer, name) is not None for name in optimizer.__all__)
    assert not hasattr(optimizer, "no_such_name")
