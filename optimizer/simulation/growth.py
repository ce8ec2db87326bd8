"""Notices queues that grow without end where no formula gives the loads, as under a rule of a user's."""

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.model.system import Floats, System
from optimizer.routing.rules import follows_plan
from optimizer.simulation.intervals import batch_means

_PARTS = 10
_STEADY_RISE = 0.9  # the correlation of a part's mean stall with its place


class NoLongRunError(InputError):
    """There is no long-run mean to be had, as when queues grow without end."""


def check_growth(system: System, routing: str, stall_s: Floats) -> None:
    """Refuse the stalls of Poisson views, played from empty queues, if they rise steadily from first to last.

    Over N views, even a queue at full load rises by chance only by about √N times the gap between views.
    An overloaded one rises in proportion to N.
    """
    has_known_loads = follows_plan(routing) and not (
        system.has_players or system.proxy or any(system.rate_traces)
    )
    if has_known_loads or len(stall_s) < _PARTS:
        return
    means_s = batch_means(stall_s, _PARTS)
    by_chance_s = np.sqrt(len(stall_s) * system.edges) / system.rates_per_s.sum()
    has_risen = means_s[-1] > 2 * means_s[0] + 2 * by_chance_s
    if has_risen and np.corrcoef(np.arange(_PARTS), means_s)[0, 1] > _STEADY_RISE:
        raise NoLongRunError(
            f"Queues keep growing under the routing {routing!r} at lambda = {system.mean_rate_per_s:g}: the "
            f"mean stall rose from {means_s[0]:,.1f} s in the first tenth of {len(stall_s):,} simulated "
            f"views to {means_s[-1]:,.1f} s in the last, so there is no long-run mean. Some stream is given "
            "more than it can carry. Lower --lambda, or spread the views more evenly."
        )
