import pytest

from analysis.comparing.cases import long_run
from analysis.report.verdict import judge

GOOD = {
    "lambda": 0.1,
    "policy": "optimized",
    "routing": "plan",
    "valid": True,
    "measured_s": 4.0,
    "ci95_s": [3.0, 5.0],
    "replay_s": 3.8,
    "estimate_s": 4.2,
    "bound_s": 20.0,
}
NO_MODEL = {"estimate_s": None, "bound_s": None, "routing": "deadline"}


@pytest.mark.parametrize(
    ("changes", "headline"),
    [
        ([{}], "Model and measurement agree."),
        ([{"estimate_s": 5.2}], "Model and measurement are near, but differ."),
        ([{"replay_s": 3.5}], "Model and measurement disagree."),
        ([{"estimate_s": 6.0}], "Model and measurement disagree."),
        ([{"bound_s": 2.0}], "Model and measurement disagree."),
        ([{"steady_ci95_s": [3.9, 4.1], "estimate_s": 5.2}], "Model and measurement disagree."),
        ([{"estimate_s": 6.0}, NO_MODEL], "Model and measurement disagree."),
        ([{}, {"estimate_s": 6.0}], "Model and measurement agree at 1 of the 2 points."),
        ([{}, {"valid": False}], "Model and measurement agree at the 1 point that can be judged, out of 2."),
        ([NO_MODEL], "Simulation and measurement agree."),
        ([{"faults": [{}], "estimate_s": 0.1}], "Simulation and measurement agree."),
        ([{"valid": False}], "No verdict: no point is valid."),
    ],
)
def test_the_headline_follows_from_the_valid_points(changes, headline):
    assert judge([GOOD | change for change in changes]).headline == headline


def test_the_reasons_name_the_point_that_differs():
    reasons = judge([GOOD, GOOD | {"lambda": 0.2, "replay_s": 9.0}]).details
    assert reasons[0].endswith("at 1 of 2 points. Not at: λ = 0.2, optimized.")


def test_agreement_with_a_wide_interval_is_called_weak():
    verdict = judge([GOOD | {"ci95_s": [0.5, 30.0]}])
    assert (verdict.level, verdict.details[-1][:13]) == ("care", "Weak evidence")


def test_the_gap_is_given_as_a_number():
    point = GOOD | {"steady_s": 0.294, "steady_ci95_s": [0.277, 0.311], "estimate_s": 0.247}
    verdict = judge([point])
    assert verdict.level == "care"
    assert verdict.summary.startswith("The model's estimate is 0.047 s (16.0%) low")


LUCKY = {"measured_s": 5.3, "replay_s": 5.3, "steady_s": 9.5, "steady_ci95_s": [9, 10], "estimate_s": 9.7}
UNMET = [{"server": server, "declared_s": 0.08, "found_s": 0.0002} for server in range(3)]


@pytest.mark.parametrize(
    ("change", "caveat"),
    [
        ({"estimate_s": 5.2}, "from the estimate: λ = 0.1, optimized (4.00 s against 5.20 s)"),
        ({"estimate_s": 4.1, "unmet_latency": UNMET}, "80 ms was declared for servers 0, 1 and 2, and 0 ms"),
    ],
)
def test_a_visible_gap_is_named_and_is_never_green(change, caveat):
    verdict = judge([GOOD | change])
    assert verdict.level == "care"
    assert caveat in " ".join(verdict.details)


def test_a_point_with_no_gap_is_green():
    verdict = judge([GOOD | {"estimate_s": 4.1}])
    assert verdict.lead == "Trust it. Model and measurement agree."


def test_a_gap_that_only_a_wide_interval_covers_is_not_called_agreement():
    assert judge([GOOD | {"ci95_s": [0.5, 30.0], "estimate_s": 12.0}]).headline.startswith("Too few views")


def test_the_long_run_claim_falls_where_measured_departs_from_replay():
    verdict = judge([GOOD | LUCKY | {"replay_s": 3.0}])
    assert "withdrawn" in " ".join(verdict.details)
    assert not any("The estimate is within" in finding for finding in verdict.details)


def test_a_simulation_alone_claims_no_agreement_with_measurement():
    simulated = {"simulate_only": True, "measured_s": None, "simulated_s": 5.1, "simulated_ci95_s": [5, 5.2]}
    verdict = judge([GOOD | simulated])
    assert (verdict.level, verdict.headline) == ("simulated", "Simulated only: nothing was measured.")


def test_the_verdict_says_how_far_loss_takes_a_point_from_its_replay():
    lossy = GOOD | {"measured_s": 5.7, "networks": [{"loss_by": "netem"}]}
    (said,) = [text for text in judge([GOOD, lossy], ["clean", "lossy"]).details if "packet loss" in text]
    assert said.endswith("this far from the replay: lossy (+1.90 s, or +50%).")


def test_where_the_run_found_no_long_run_the_measured_mean_does_not_stand_in():
    growing = GOOD | {"warmup": 30, "steady_s": None, "steady_ci95_s": None}
    assert long_run(growing) is None
    assert judge([growing]).headline == "Simulation and measurement agree."
