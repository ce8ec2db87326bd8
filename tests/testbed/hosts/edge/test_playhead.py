import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.hosts.edge.views.playhead import Playhead

OFFSETS_S = [4.0 * segment for segment in range(30)]


def play(requests):
    """Each is the segment, when it is asked for, how long it takes, and the buffer that CMCD tells of."""
    playhead = Playhead(OFFSETS_S, first_play_s=2, slack_s=1)
    for segment, asked_s, wait_s, told_s in requests:
        playhead.ask(asked_s, segment, told_s)
        playhead.send(asked_s + wait_s, segment, asked_s + wait_s)
    return playhead.stall_s


@given(st.lists(st.floats(0, 20), min_size=1, max_size=30))
def test_a_player_that_takes_each_segment_in_turn_has_the_models_stall(waits_s):
    done_s = [sum(waits_s[: segment + 1]) for segment in range(len(waits_s))]
    requests = [(segment, done_s[segment] - wait_s, wait_s, None) for segment, wait_s in enumerate(waits_s)]
    lag_s = max(done - offset for done, offset in zip(done_s, OFFSETS_S, strict=False))
    assert play(requests) == pytest.approx(max(0, lag_s - 2), abs=1e-9)


@pytest.mark.parametrize(("wait_s", "stall_s"), [(0.1, 0), (15, 7)])
@pytest.mark.parametrize("told_s", [None, 8])
def test_a_pause_is_no_stall_but_a_wait_beyond_the_buffer_after_it_is(wait_s, stall_s, told_s):
    assert play([(0, 0, 1, None), (1, 1, 1, None), (2, 67, wait_s, told_s)]) == pytest.approx(stall_s)


@pytest.mark.parametrize(("segment", "stall_s"), [(25, 3), (0, 3)])
def test_the_wait_after_a_seek_is_a_stall(segment, stall_s):
    assert play([(0, 0, 1, None), (1, 1, 1, None), (segment, 5, 3, None)]) == pytest.approx(stall_s)


def test_asking_again_for_a_late_segment_does_not_hide_the_wait():
    playhead = Playhead(OFFSETS_S, first_play_s=2, slack_s=1)
    playhead.ask(0, 0, 0)
    playhead.ask(10, 0, 0)
    playhead.send(12, 0, 12)
    assert playhead.stall_s == 10


def test_a_wait_during_a_pause_is_no_stall_if_the_player_then_tells_of_its_buffer():
    assert play([(0, 0, 1, 0), (1, 1, 10, 4), (2, 11, 1, 8)]) == 0
    assert play([(0, 0, 1, 0), (1, 1, 10, 4), (2, 11, 1, 4)]) == 5


def test_a_player_that_probes_and_then_seeks_has_waited_all_along():
    assert play([(0, 0, 3, None), (1, 3, 3, None), (25, 6.1, 3, None)]) == pytest.approx(9.1 - 2)
