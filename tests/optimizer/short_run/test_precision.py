import pytest

from optimizer import InputError
from optimizer.short_run import precision
from optimizer.short_run.precision import views_for_precision
from optimizer.short_run.reference import reference
from optimizer.simulation.simulator import Simulator
from tests.optimizer.short_run.test_balanced import case


def test_more_precision_more_load_and_a_random_schedule_each_take_more_views():
    views = views_for_precision([case()], 0.05, True, 0)
    low, high = (long_run := reference(case(), views, 0)).ci95_s
    assert (high - low) / 2 < 0.05 * long_run.msd_s
    assert 3 * views < views_for_precision([case()], 0.025, True, 0) < 5 * views
    assert views_for_precision([case(), case(0.85)], 0.05, True, 0) > 1.5 * views
    assert views_for_precision([case()], 0.05, False, 0) > 2 * views


@pytest.mark.parametrize(("share", "message"), [(0, "between 0 and 100%"), (1e-4, "out of reach")])
def test_a_precision_that_cannot_be_had_is_refused(share, message):
    with pytest.raises(InputError, match=message):
        views_for_precision([case(0.9)], share, True, 0)


def test_a_size_that_would_have_no_long_run_is_never_chosen(monkeypatch):
    quick, slow = case(0.85), case(0.5, "least-work")
    # As if the second were played by the event loop, with long videos.
    cost_s = property(lambda simulator: 1e-6 if simulator._routing == "plan" else 1e-2)
    monkeypatch.setattr(Simulator, "view_cost_s", cost_s)
    with pytest.raises(InputError, match=r"0\.5% is out of reach.*that has a long run"):
        views_for_precision([slow], 0.005, True, 0)
    monkeypatch.setattr(precision, "_views", lambda *_: 5000)
    with pytest.raises(InputError, match=r"needs 5,000 views.*no long run under the routing 'least-work'"):
        views_for_precision([quick, slow], 0.05, True, 0)
