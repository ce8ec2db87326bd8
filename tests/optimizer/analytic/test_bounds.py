from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from optimizer import Media, predict, stream_loads, uniform_plan
from optimizer.analytic.bounds import stall_bound
from tests.optimizer.cases import EXPECTED, case, case_plan
from tests.optimizer.systems import make_system, random_case


@pytest.mark.parametrize(("name", "which"), [(name, which) for name in EXPECTED for which in EXPECTED[name]])
def test_figures_match_an_independent_implementation(name, which):
    predicted = predict(case(name), case_plan(name, which))
    for figure in ("max_load", "bound_s", "paper_bound_s", "objective"):
        assert getattr(predicted, figure) == pytest.approx(EXPECTED[name][which][figure], rel=1e-3), figure


def routes_of(system, plan):
    """Each (video, quality, stream) in use, with q·p, its flow, and every chunk's shift and spread."""
    for (i, v, h), j in np.ndenumerate(system.placement):
        mbit = system.media_of(i).chunk_mbit[v]
        for stream in np.flatnonzero(plan.stream_choice[j, v]):
            x = mbit / (plan.stream_weights[j, stream] * system.link_mbps[j])
            spread = system.random_share[j] * x
            shift = system.latency_s[j] + system.overhead_s_per_mbit[j] * mbit + x - spread
            qp = plan.server_access[i, v, h] * plan.stream_choice[j, v, stream]
            flow = system.rates_per_s[i] / system.edges * plan.quality_choice[i, v] * qp
            yield i, v, (j, stream), qp, flow, shift, spread


def bound_as_written(system, plan, video, log_t):
    """docs/background/model.md, term by term."""
    t, routes = np.exp(log_t), list(routes_of(system, plan))
    load, x = np.zeros((2, *plan.stream_weights.shape))
    for *_, stream, _, flow, shift, spread in routes:
        load[stream] += flow * (shift + spread).sum()
        x[stream] += flow * (np.prod(np.exp(shift * t) / (1 - spread * t).clip(0)) - 1)
    durations = system.media_of(video).durations_s
    inside = np.ones(system.qualities)
    for i, v, stream, qp, _, shift, spread in routes:
        if i == video:
            if not x[stream] < t:
                return 1e9 * (100 + log_t)
            done = np.cumprod(np.exp(shift * t) / (1 - spread * t))
            due = system.startup_s + durations.cumsum() - durations
            inside[v] += qp * (1 - load[stream]) * t / (t - x[stream]) * (done * np.exp(-t * due)).sum()
    return plan.quality_choice[video] @ np.log(inside) / t


@pytest.mark.parametrize("real_sizes", [False, True])
def test_the_bound_is_the_formula_in_the_docs(real_sizes):
    cases = (case for case in map(random_case, range(99)) if bool(case[0].media) == real_sizes)
    for system, plan in (next(cases), next(cases), next(cases)):
        curves = [partial(bound_as_written, system, plan, video) for video in range(system.videos)]
        with np.errstate(all="ignore"):
            least = [minimize_scalar(curve, bounds=(-12, 3)).fun for curve in curves]
        assert stall_bound(system, plan) == pytest.approx(
            np.average(least, weights=system.rates_per_s), rel=1e-3
        )


def test_real_sizes_that_equal_the_nominal_ones_change_nothing():
    system, plan = case("noisy-servers"), case_plan("noisy-servers", "best")
    real = replace(system, media=(system.media_of(0), None, system.media_of(2)))
    assert stall_bound(real, plan) == pytest.approx(stall_bound(system, plan))


def test_loads_follow_the_real_sizes_and_split_over_edges():
    system = make_system(
        [8], 1, 1, [2], 0.1, media=(Media(np.full(2, 4.0), np.array([[8.0, 24.0]])),), edges=2
    )
    assert stream_loads(system, uniform_plan(system)).tolist() == [[pytest.approx(0.2)]]


def test_with_no_queue_and_clean_links_the_bound_is_the_exact_lag():
    system = make_system([1], 1, 1, [5000], 0.0)  # each 4 s segment takes 8 s
    assert stall_bound(system, uniform_plan(system)) == pytest.approx(8 + 4999 * 4, rel=1e-3)


def test_an_overloaded_plan_has_a_load_and_no_stall():
    system = case("clean-links").at_rate(0.2)
    predicted = predict(system, uniform_plan(system))
    assert predicted.max_load == pytest.approx(1.4544, rel=1e-3)
    assert {predicted.estimate_s, predicted.bound_s, predicted.paper_bound_s, predicted.objective} == {None}
