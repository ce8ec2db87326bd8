from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from analysis.statistics.steady_state import departs, long_run_figures
from benchmarks.offline.balanced import slower, true_stall_s
from benchmarks.offline.intervals import coverage, one_run
from optimizer.schedule import poisson_schedule
from optimizer.simulation.simulator import Simulator
from tests.optimizer.short_run.test_balanced import case


def figures(model, real, metered=None, views=200, extra_s=0.0):
    """A run on `real`, whose meters show the rates of `metered`."""
    schedule = poisson_schedule(model.system, views, 5)
    stall_s, replay_s = (Simulator(*each).play(schedule)[0] for each in (real, model))
    table = pd.DataFrame({"stall_s": stall_s + extra_s, "replay_s": replay_s, "failed": False})
    rates_mbps = (metered or real).system.link_mbps
    streams = pd.DataFrame({"server": range(3), "stream": 0, "achieved_mbps": rates_mbps, "bytes": 1})
    return long_run_figures(
        model, schedule, table.rename_axis("view")[schedule.measured].reset_index(), 5, streams
    )


@pytest.mark.heavy
def test_the_intervals_cover_the_truth_on_links_that_the_model_has_wrong():
    pair = [case(0.65), case(0.65, "least-work")]
    rows = [row for seed in range(20) for row in one_run(pair, seed, balanced=False, views=100)]
    found = coverage(pair, rows, truth_runs=3).mean()
    assert min(found["a covers"], found["b covers"], found["a - b covers"]) >= 0.88
    assert found["false alarm"] <= 0.1
    assert found["a ±"] < found["own ±"] / 3


@pytest.mark.parametrize("routing", ["plan", "least-work", "deadline"])
def test_the_achieved_rates_correct_the_long_run(routing):
    model = case(0.8, routing)
    found = figures(model, slower(model, 0.95), views=100)
    low, high = found.fields["steady_ci95_s"]
    assert found.fields["simulated_s"] < low < true_stall_s(slower(model, 0.95), 1, 300_000) < high
    assert not found.fields["departs_from_replay"]
    assert found.views["achieved_replay_s"].to_numpy() == pytest.approx(found.views["stall_s"].to_numpy())


def test_a_run_that_equals_its_replay_gives_the_long_simulation_whatever_the_meters_say():
    found = figures(case(), case(), metered=slower(case(), 0.8)).fields
    assert found["steady_s"] == pytest.approx(found["simulated_s"])


def test_a_testbed_that_stalls_more_than_its_replay_shows():
    found = figures(case(), case(), extra_s=1.0).fields
    assert found["departs_from_replay"]
    assert found["steady_ci95_s"][0] <= found["simulated_s"] + 1 <= found["steady_ci95_s"][1]


def test_links_that_turn_out_overloaded_give_a_warning_and_no_figure():
    found = figures(case(0.9), slower(case(0.9), 0.85))
    assert found.fields["steady_s"] is None and "overloaded" in found.warnings[0]


def test_too_few_views_give_no_figure():
    assert figures(case(), case(), views=5).fields["steady_s"] is None


def test_the_delay_to_the_client_adds_to_every_stall():
    system, plan, routing = case()
    schedule = poisson_schedule(system, 50, 0)
    near, far = (
        Simulator(replace(system, startup_s=0, client_delay_s=delay_s), plan, routing).play(schedule)[0]
        for delay_s in (0, 0.25)
    )
    assert far - near == pytest.approx(np.full(len(schedule), 0.25))


def test_gaps_are_judged_by_a_share_and_by_a_least_time():
    assert [departs(*pair) for pair in ((0.19, 0), (10.9, 10), (0.21, 0), (8.9, 10))] == [
        False,
        False,
        True,
        True,
    ]
