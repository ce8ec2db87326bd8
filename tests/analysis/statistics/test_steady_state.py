import numpy as np
import pandas as pd
import pytest

from analysis.statistics.steady_state import steady_state
from benchmarks.intervals import at_load, coverage


def run(measured, replay):
    return pd.DataFrame({"stall_s": measured, "replay_s": replay, "failed": False})


def test_both_intervals_cover_the_truth_and_the_control_variate_narrows():
    found = coverage(*at_load("clean-links"), views=400, rate_error=0.01)
    assert found.raw >= 0.88
    assert found.steady >= 0.88
    assert found.narrowing > 3


@pytest.mark.parametrize("stalls", [np.zeros(100), np.arange(100.0)], ids=["no stall", "unlucky"])
def test_a_run_that_equals_its_replay_gives_the_long_simulation(stalls):
    msd_s, interval = steady_state(run(stalls, stalls), 0.5, (0.4, 0.7))
    assert (msd_s, *interval) == pytest.approx((0.5, 0.4, 0.7))


def test_a_testbed_that_stalls_more_than_its_replay_shows():
    replay = np.tile([0.0, 2.0], 50)
    assert steady_state(run(3 * replay, replay), 1.0, (0.9, 1.1))[0] == pytest.approx(3.0)


def test_too_few_views_give_no_figure():
    assert steady_state(run([1.0] * 5, [1.0] * 5), 1.0, (0.9, 1.1)) == (None, None)
