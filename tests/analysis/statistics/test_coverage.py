"""A small part of benchmarks/offline/coverage.py, on real queues."""

import pytest

from analysis.statistics.measures import QOE, STALL, STARTUP
from benchmarks.offline.coverage import load_test_study, players_pair, study, tail_study
from tests.optimizer.short_run.test_balanced import case


def assert_holds(row):
    assert min(row["mean covers"], row["difference covers"]) >= 0.9, row
    assert row["false alarms"] <= 0.07, row


@pytest.mark.parametrize("load", [0.7, 0.85])
def test_means_and_differences_of_stall_cover_the_truth_with_no_long_run(load):
    short, long = study([case(load), case(load, "least-work")], [STALL], (100, 400), 100, 500_000)
    assert_holds(short)
    assert_holds(long)
    assert long["given"] >= 0.9


@pytest.mark.heavy
def test_so_do_those_of_start_up_and_qoe():
    for row in study(players_pair(0.85), [STARTUP, QOE], (400,), 60, 50_000):
        assert_holds(row)


def test_views_that_play_at_once_count_as_one():
    assert load_test_study(200, 30, 10)["given"] == 0
    row = load_test_study(100, 400, 50)
    assert_holds(row)
    assert row["given"] >= 0.9


@pytest.mark.heavy
def test_the_tails_of_a_simulation_cover_the_truth():
    for key, (given, covers) in tail_study(case(), 50_000, 100, 4_000_000).items():
        assert min(given, covers) >= 0.9, key
