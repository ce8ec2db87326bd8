"""How many views a point needs for its long-run interval to be as narrow as was asked."""

import math
from collections.abc import Sequence

from optimizer.inputs.errors import InputError
from optimizer.short_run.reference import FINEST_SHARE, LongRunCase, reference, reference_views
from optimizer.simulation.simulator import Simulator

_PILOT_VIEWS = 250
_VIEWS = (100, 800_000)
_STUDENT = 2.4  # for 95%, with the few batches that an interval has
_NARROW_ENOUGH_S = 0.01  # a stall near 0 has no useful relative precision
# The scatter of measured about replayed stall, as a share of the stall's own. It is not known until the run
# is over, so these allow for a testbed that follows its replay less closely than ours do.
_BALANCED_SCATTER, _RANDOM_SCATTER = 0.1, 0.2


def views_for_precision(cases: Sequence[LongRunCase], share: float, balanced: bool, seed: int) -> int:
    """The views for which each case's long-run interval should be within this share of its mean stall."""
    if not 0 < share < 1:
        raise InputError(f"--precision is {100 * share:g}%. Give a share between 0 and 100%, such as 10%.")
    scatter = _BALANCED_SCATTER if balanced else _RANDOM_SCATTER
    return max(_views(LongRunCase(*case), share, scatter, seed) for case in cases)


def _views(case: LongRunCase, share: float, scatter: float, seed: int) -> int:
    pilot, simulator = reference(case, _PILOT_VIEWS, seed), Simulator(*case)
    # As if for one view, though stalls come in episodes: a mean of N views has 1/√N of this.
    deviation_s = float(pilot.batches_s.std(ddof=1)) * math.sqrt(len(pilot.settled_s) / len(pilot.batches_s))
    views = _VIEWS[0]
    while True:
        simulated = max(reference_views(case.system, simulator, views), views)
        half_width_s = _STUDENT * deviation_s * math.sqrt(scatter**2 / views + 1 / simulated)
        half_width_s = max(half_width_s, FINEST_SHARE * pilot.msd_s)
        if half_width_s <= max(share * pilot.msd_s, _NARROW_ENOUGH_S):
            return views
        if views > _VIEWS[1]:
            raise InputError(
                f"--precision {100 * share:g}% is out of reach at lambda = {case.system.mean_rate_per_s:g}: "
                f"even {_VIEWS[1]:,} views would give about {half_width_s / pilot.msd_s:.1%}. "
                "Ask for less."
            )
        views = math.ceil(views * 1.1 / 10) * 10
