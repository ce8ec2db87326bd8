"""How many views a point needs for its long-run interval to be as narrow as was asked."""

import math
from collections.abc import Sequence

from optimizer.inputs.errors import InputError
from optimizer.short_run.reference import (
    FINEST_SHARE,
    LongRunCase,
    is_long_enough,
    reference,
    reference_views,
)
from optimizer.simulation.simulator import Simulator

_PILOT_VIEWS = 250
_VIEWS = (100, 800_000)
_STUDENT = 2.4  # for 95%, with the few batches that an interval has
NARROW_ENOUGH_S = 0.01  # a stall near 0 has no useful relative precision
# The scatter of measured about replayed stall, as a share of the stall's own. It is not known until the run
# is over, so these allow for a testbed that follows its replay less closely than ours do.
_BALANCED_SCATTER, _RANDOM_SCATTER = 0.1, 0.2


def views_for_precision(cases: Sequence[LongRunCase], share: float, balanced: bool, seed: int) -> int:
    """The views for which each case's long-run interval should be within this share of its mean stall."""
    if not 0 < share < 1:
        raise InputError(f"--precision is {100 * share:g}%. Give a share between 0 and 100%, such as 10%.")
    scatter = _BALANCED_SCATTER if balanced else _RANDOM_SCATTER
    cases = [LongRunCase(*case) for case in cases]
    views = max(_views(case, share, scatter, seed) for case in cases)
    for case in cases:  # they all play the views of the one that needs most
        if not is_long_enough(reference_views(case.system, Simulator(*case), views), views):
            raise InputError(
                f"--precision {100 * share:g}% needs {views:,} views, and a point of that many has no long "
                f"run under the routing {case.routing!r}, which is too slow to simulate. "
                "Ask for less, or use --views with several seeds."
            )
    return views


def _views(case: LongRunCase, share: float, scatter: float, seed: int) -> int:
    pilot, simulator = reference(case, _PILOT_VIEWS, seed), Simulator(*case)
    # As if for one view, though stalls come in episodes: a mean of N views has 1/√N of this.
    deviation_s = float(pilot.batches_s.std(ddof=1)) * math.sqrt(len(pilot.settled_s) / len(pilot.batches_s))
    views, least_s = _VIEWS[0], math.inf
    while True:
        simulated = reference_views(case.system, simulator, views)
        if views > _VIEWS[1] or not is_long_enough(simulated, views):
            raise InputError(
                f"--precision {100 * share:g}% is out of reach at lambda = {case.system.mean_rate_per_s:g} "
                f"under the routing {case.routing!r}: no number of views that has a long run gives better "
                f"than about {100 * least_s / pilot.msd_s:.2g}%. Ask for less."
            )
        half_width_s = _STUDENT * deviation_s * math.sqrt(scatter**2 / views + 1 / simulated)
        half_width_s = max(half_width_s, FINEST_SHARE * pilot.msd_s)
        if half_width_s <= max(share * pilot.msd_s, NARROW_ENOUGH_S):
            return views
        least_s = min(least_s, half_width_s)
        views = math.ceil(views * 1.1 / 10) * 10
