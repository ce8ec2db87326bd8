from dataclasses import replace

import numpy as np
import pytest

from analysis.runs.point import blank_point, is_balanced
from testbed.experiment.point import caveats
from tests.analysis.sample_run import small_system


def said(precision=None, **fields):
    return " ".join(caveats.about_figures(blank_point() | {"valid": True} | fields, precision))


@pytest.mark.parametrize("valid", [True, False])
def test_a_gap_between_measured_and_replay_is_always_said(valid):
    assert said(measured_s=6.8, replay_s=6.59, valid=valid) == ""
    assert "7.1 s differs from the 6.59 s" in said(measured_s=7.1, replay_s=6.59, valid=valid)
    assert "no claim about the long run" in said(measured_s=2.52, replay_s=6.59, departs_from_replay=True)


def test_a_schedule_far_from_typical_and_a_precision_that_was_missed_are_said():
    assert said(replay_s=9, simulated_s=9.7) == ""
    assert "far from typical" in said(replay_s=5.3, simulated_s=9.7)
    assert said(0.1, steady_s=1, steady_ci95_s=[0.95, 1.05]) == ""
    assert "±20%" in said(0.1, steady_s=1, steady_ci95_s=[0.8, 1.2])
    assert "the 0.5% asked for" in said(0.005, steady_s=10, steady_ci95_s=[9.9, 10.1])
    assert "no long-run interval, so the precision of 5%" in said(0.05)


def test_a_point_that_makes_no_claim_about_the_long_run_does_not_say_to_quote_it():
    untypical = {"replay_s": 1.94, "simulated_s": 1.09}
    assert "Quote the long-run figure" in said(**untypical, measured_s=1.94)
    warning = said(**untypical, measured_s=0.08, departs_from_replay=True)
    assert "far from typical" in warning and "Run again with" in warning and "Quote" not in warning


def test_balanced_is_said_only_of_a_schedule_that_was_chosen_and_is_typical_of_the_point():
    chosen = {"schedule": "balanced", "schedule_candidates": 200, "replay_s": 1.02, "simulated_s": 1.0}
    assert is_balanced(chosen)
    for change in ({"schedule_candidates": 1}, {"replay_s": 2.04}, {"simulated_s": None}):
        assert not is_balanced(chosen | change)
    warning = said(**chosen | {"replay_s": 2.04})
    assert "not balanced for this point" in warning and "--schedule balanced" not in warning


def test_what_the_scenario_declares_of_its_links_and_calibration_lacks_is_said():
    found = small_system()
    declared = replace(found, latency_s=np.array([0.08, 0.08, 0]))
    (warning,) = caveats.unmet_links(declared, found)
    assert "80 ms for cache-0 and 1 more, and calibration found 0 ms" in warning
    assert [each["server"] for each in caveats.unmet_latency(declared, found)] == [0, 1]
    assert list(caveats.unmet_links(declared, replace(found, latency_s=declared.latency_s * 0.95))) == []
    for key in ("random_share", "overhead_s_per_mbit"):
        (warning,) = caveats.unmet_links(replace(found, **{key: np.full(3, 0.5)}), found)
        assert key in warning
