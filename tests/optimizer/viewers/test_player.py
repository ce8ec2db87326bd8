"""The player and each rule, on cases worked by hand, and `mpc` against trying every sequence."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer.viewers import rules
from optimizer.viewers.look_ahead import best_next_quality
from optimizer.viewers.player import Habits, Player, play_alone
from optimizer.viewers.state import Ladder, PlayerState, qoe
from optimizer.viewers.trace import Period, steady_trace, trace_of


def ladder(bitrates_mbps=(1, 2, 4, 8), segments=10, duration_s=2):
    sizes_mbit = [[rate * duration_s] * segments for rate in bitrates_mbps]
    return Ladder(bitrates_mbps, [duration_s] * segments, sizes_mbit)


def chosen(rule, **fields):
    state = PlayerState(**{"capacity_s": 22, "segment": 1, **fields})
    return rules.choose(rules.BUILT_IN.index(rule), state, ladder())


def test_a_link_too_slow_rebuffers_by_what_each_segment_lacks():
    state, qualities = play_alone(ladder(), Habits("fixed", 30, quality=2), steady_trace(2, latency_s=0.5))
    assert qualities == [2] * 10
    assert (state.start_s, state.rebuffer_s, state.switches) == (4.5, pytest.approx(9 * 2.5), 0)
    assert qoe(state) == pytest.approx(4 - 4.3 * 2.25)


def test_a_full_buffer_holds_requests_back_and_does_not_drain_before_play_starts():
    player, asked = Player(ladder(segments=5), Habits("fixed", 6, startup_s=10)), []
    while request := player.request():
        asked.append((request.asked_s, request.buffer_s, request.due_s))
        player.receive(0, request.asked_s + 1)
    assert asked == [(0, 0, 10), (1, 2, 12), (2, 4, 14), (12, 4, 16), (14, 4, 18)]


def test_a_viewer_who_leaves_fetches_ahead_until_then_and_only_what_was_watched_counts():
    state, qualities = play_alone(ladder(segments=50), Habits("fixed", 10, watch_s=5), steady_trace(20))
    assert (state.watched, len(qualities), state.leaves_s) == (3, 7, pytest.approx(5.1))


def test_the_estimate_is_exact_on_a_steady_link_and_follows_a_fall_sooner_than_a_rise():
    def estimate(*periods):
        return play_alone(ladder(segments=3), Habits("fixed", 30), trace_of(periods))[0]

    steady = estimate(Period(1, 5, 0.1))
    assert (steady.rate_mbps, steady.latency_s) == pytest.approx((5, 0.1))
    # Both average 1 Mbit/s over the three downloads.
    falling, rising = estimate(Period(2, 2), Period(4, 0.5)), estimate(Period(4, 0.5), Period(2, 2))
    assert 1 - falling.rate_mbps > rising.rate_mbps - 1 > 0


@pytest.mark.parametrize(
    ("rule", "fields", "quality"),
    [
        *((rule, {"segment": 0}, first) for rule, first in (("throughput", 0), ("bola", 0), ("buffer", 1))),
        ("mpc", {"segment": 0}, 1),
        ("throughput", {"rate_mbps": 4.5, "buffer_s": 20}, 2),
        ("throughput", {"rate_mbps": 4.4, "buffer_s": 20}, 1),
        ("throughput", {"rate_mbps": 4.5, "buffer_s": 20, "latency_s": 0.1}, 1),
        ("throughput", {"rate_mbps": 10, "buffer_s": 1}, 2),
        ("throughput", {"rate_mbps": 10, "buffer_s": 1, "segment": 9}, 1),
        *(("buffer", {"buffer_s": held}, q) for held, q in ((0, 0), (8.3, 0), (8.4, 1), (14.9, 2), (20, 3))),
        # V is 20 / (ln 8 + 5), so the steps are at 12.17, 14.13 and 16.08 s.
        *(("bola", {"rate_mbps": 99, "buffer_s": held}, q) for held, q in ((12.1, 0), (12.2, 1), (16.1, 3))),
        ("bola", {"rate_mbps": 1.5, "buffer_s": 20}, 1),
        ("bola", {"rate_mbps": 1.5, "buffer_s": 20, "quality": 2}, 2),
        ("mpc", {"harmonic_mbps": 8, "buffer_s": 2, "quality": 3}, 3),
        ("mpc", {"harmonic_mbps": 8, "buffer_s": 2, "quality": 3, "recent_errors": [0, 1, 0, 0, 0]}, 2),
    ],
)
def test_each_rule_chooses_as_worked_by_hand(rule, fields, quality):
    assert chosen(rule, **fields) == quality


@given(st.data())
def test_the_look_ahead_finds_what_trying_every_sequence_does(data):
    rates = sorted(data.draw(st.sets(st.sampled_from([0.25, 0.5, 1, 2, 3, 6]), min_size=1, max_size=4)))
    durations_s = data.draw(st.lists(st.sampled_from([1, 2, 4]), min_size=1, max_size=5))
    scale = st.sampled_from([0.5, 1, 1, 1.5])
    sizes = [[rate * duration_s * data.draw(scale) for duration_s in durations_s] for rate in rates]
    buffer_s, forecast = data.draw(st.integers(0, 20)), data.draw(st.sampled_from([0.25, 1, 2, 8, 32]))
    previous = data.draw(st.integers(0, len(rates) - 1))

    def score(sequence):
        total, held_s, last = 0, buffer_s, previous
        for segment, quality in enumerate(sequence):
            held_s -= sizes[quality][segment] / forecast
            total += rates[quality] - abs(rates[quality] - rates[last]) + 4.3 * min(held_s, 0)
            held_s, last = max(held_s, 0) + durations_s[segment], quality
        return round(total, 7), sequence

    best = max(product(range(len(rates)), repeat=len(durations_s)), key=score)
    state = PlayerState(30, quality=previous, buffer_s=buffer_s)
    assert best_next_quality(state, Ladder(rates, durations_s, sizes), forecast) == best[0]
