import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer.viewers.trace import Period, after_sending, latency_at, periods_of, sent_by, trace_of

PERIODS = st.lists(
    st.builds(Period, st.floats(0.01, 10), st.sampled_from([0, 0, 0.5, 3, 40])), min_size=1, max_size=8
).filter(lambda periods: any(period.rate_mbps for period in periods))


def walked_mbit(periods, until_s):
    mbit = 0
    while True:
        for length_s, rate_mbps, _ in periods:
            mbit += rate_mbps * min(length_s, until_s)
            if (until_s := until_s - length_s) <= 0:
                return mbit


@given(PERIODS, st.floats(0, 50), st.floats(0.001, 5))
def test_sending_ends_as_soon_as_the_link_has_carried_that_much(periods, now_s, mbit):
    trace = trace_of(periods)
    end_s = after_sending(trace, now_s, mbit)
    assert sent_by(trace, now_s) == pytest.approx(walked_mbit(periods, now_s), abs=1e-6)
    assert walked_mbit(periods, end_s) - walked_mbit(periods, now_s) == pytest.approx(mbit, abs=1e-6)
    assert walked_mbit(periods, max(end_s - 1e-4, 0)) < walked_mbit(periods, end_s)


def test_the_last_bit_does_not_wait_out_a_stretch_of_no_rate():
    assert after_sending(trace_of([Period(0.3, 1), Period(5, 0)]), 0, 0.1 + 0.2) == pytest.approx(0.3)


def test_the_unspent_fraction_of_a_latency_is_charged_at_the_next_periods():
    trace = trace_of([Period(1, 1, 0.2), Period(1, 1, 0.6)])
    assert latency_at(trace, 0.95) == pytest.approx(0.05 + 0.75 * 0.6)
    assert latency_at(trace, 3.7) == pytest.approx(0.3 + 0.5 * 0.2)


def test_neighbours_that_are_alike_become_one():
    assert periods_of(trace_of([Period(1, 2), Period(3, 2), Period(1, 0)])) == [Period(4, 2), Period(1, 0)]
