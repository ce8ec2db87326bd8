import pytest

from optimizer import InputError
from optimizer.short_run.precision import views_for_precision
from optimizer.short_run.reference import reference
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
