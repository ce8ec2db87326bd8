"""What each view's viewer got."""

from typing import Any, NamedTuple

from optimizer.model.system import Floats
from optimizer.viewers.state import mean_bitrate_mbps, qoe


class Experience(NamedTuple):
    """A figure for each view, and NaN for one that failed. The names are columns of a point's views.csv."""

    stall_s: Floats
    rebuffer_s: Floats  # the stall after play has started
    startup_delay_s: Floats
    bitrate_mbps: Floats
    switches: Floats
    qoe: Floats
    played_s: Floats


def experience_of(state: Any, startup_s: float) -> Experience:
    """From the state of a player that has finished, or from a record array of many."""
    stall_s = state.start_s - startup_s + state.rebuffer_s
    figures = (stall_s, state.rebuffer_s, state.start_s, mean_bitrate_mbps(state), state.switches, qoe(state))
    return Experience._make((*figures, state.watched_s))
