import pytest

from analysis.report.verdict import judge

GOOD = {
    "lambda": 0.1,
    "policy": "optimized",
    "routing": "plan",
    "valid": True,
    "measured_s": 4.0,
    "ci95_s": [3.0, 5.0],
    "replay_s": 3.8,
    "estimate_s": 5.2,
    "bound_s": 20.0,
}
NO_MODEL = {"estimate_s": None, "bound_s": None, "routing": "deadline"}


@pytest.mark.parametrize(
    ("changes", "headline"),
    [
        ([{}], "Model and measurement agree."),
        ([{"replay_s": 3.5}], "Model and measurement disagree."),
        ([{"estimate_s": 6.0}], "Model and measurement disagree."),
        ([{"bound_s": 2.0}], "Model and measurement disagree."),
        ([{"steady_ci95_s": [3.9, 4.1]}], "Model and measurement disagree."),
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
    reasons = judge([GOOD, GOOD | {"lambda": 0.2, "replay_s": 9.0}]).reasons
    assert reasons[0].endswith("at 1 of 2 points. Not at: λ = 0.2, optimized.")


def test_agreement_with_a_wide_interval_is_called_weak():
    assert "Weak evidence" in judge([GOOD | {"ci95_s": [0.5, 30.0]}]).reasons[-1]
