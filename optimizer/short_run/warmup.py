"""How many views must play before queues that start empty are as full as in the long run."""

import numpy as np

from optimizer.schedule import default_warmup
from optimizer.short_run.reference import Reference, stretch
from optimizer.simulation.simulator import Simulator

_LEAST_VIEWS = 10  # clients and connections have to warm up too
_SHORTFALL, _SHORTFALL_S = 0.02, 0.002
_LONGEST_STRETCH = 6000
_STRETCHES = (5, 200)


def needed_warmup(simulator: Simulator, long_run: Reference, views: int) -> int:
    """The warm-up that leaves the mean of these views under 2% short, up to twice their number.

    Stretches of the long run are played again from empty queues. The stall that their views are spared, by
    their place in the stretch, is what a run with no warm-up would lack.
    """
    length, settled = min(3 * views, _LONGEST_STRETCH), len(long_run.settled_s)
    count = min(settled // 4 // length, _STRETCHES[1])
    if count < _STRETCHES[0]:
        return default_warmup(views)
    lacking_s = np.zeros(length)
    for first in range(len(long_run.stall_s) - count * length, len(long_run.stall_s), length):
        stall_s, _ = simulator.play(stretch(long_run.schedule, first, first + length))
        lacking_s += (long_run.stall_s[first : first + length] - stall_s) / count
    shortfall_s = lacking_s[::-1].cumsum()[::-1] / views
    is_enough = np.append(shortfall_s <= max(_SHORTFALL * long_run.msd_s, _SHORTFALL_S), True)
    return min(max(int(is_enough.argmax()), _LEAST_VIEWS), 2 * views)
