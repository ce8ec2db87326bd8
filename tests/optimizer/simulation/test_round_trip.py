"""What a server's round trip and its rate trace cost in the replay."""

import numpy as np
import pytest

from optimizer.model.plan import uniform_plan
from optimizer.schedule import Schedule
from optimizer.simulation.event_loop import Fault, replay
from tests.optimizer.systems import make_system


def done_s(routing, round_trip_s, views=1, faults=(), servers=1, **changes):
    """Views that all start at 0, of chunks that take 0.1 s each."""
    system = make_system(
        [80] * servers, servers, 1, [4], 0.1, round_trip_s=np.full(servers, round_trip_s), **changes
    )
    zeros = np.zeros(views, int)
    schedule = Schedule(np.zeros(views), zeros, zeros, np.arange(views), np.ones(views, bool))
    result = replay(system, uniform_plan(system), schedule, routing, faults)
    return np.array([result.done_s(view) for view in range(views)])


@pytest.mark.parametrize("routing", ["plan", "least-work"])
def test_a_view_that_holds_a_stream_pays_the_round_trip_once(routing):
    assert done_s(routing, 0.08, views=2) == pytest.approx(
        done_s(routing, 0, views=2) + np.array([[0.08], [0.16]])
    )


@pytest.mark.parametrize("round_trip_s", [0.02, 0.08, 0.2, 1.0])
def test_deadline_routing_keeps_its_stream_full(round_trip_s):
    assert done_s("deadline", round_trip_s, views=10).max() == pytest.approx(4 + round_trip_s)


def test_a_link_that_slows_does_not_stretch_the_round_trip():
    slow = Fault("slow", 0, at_s=0.04, factor=0.5)
    assert done_s("plan", 0.08, faults=[slow])[0] == pytest.approx([0.28, 0.48, 0.68, 0.88])


def test_a_pipeline_that_is_lost_with_its_server_is_fetched_elsewhere():
    faults = [Fault("stop", 0, at_s=0.5, detect_s=0.3), Fault("restart", 0, at_s=1.5)]
    assert np.isfinite(done_s("deadline", 0.3, views=10, faults=faults, servers=2)).all()


@pytest.mark.parametrize("routing", ["plan", "deadline"])
def test_chunks_follow_a_trace_that_repeats(routing):
    trace = ((0.1, 1.0), (0.1, 0.0), (0.1, 0.5))
    assert done_s(routing, 0, rate_traces=(trace,))[0] == pytest.approx([0.1, 0.35, 0.6, 0.7])
