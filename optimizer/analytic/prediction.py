"""All the analytical figures of a plan."""

import math
from dataclasses import dataclass

from optimizer.analytic.bounds import objective_value, stall_bound
from optimizer.analytic.estimate import estimate
from optimizer.model.load import max_load
from optimizer.model.plan import Plan, mean_bitrate_mbps
from optimizer.model.system import System

ANALYTICAL = ("estimate_s", "bound_s", "paper_bound_s", "max_load")  # what is set beside a measurement


@dataclass(frozen=True)
class Prediction:
    """Mean stall in seconds by three methods.

    These and the objective are None for an overloaded plan, where viewers have players, behind a proxy, and
    where a link follows a trace.
    """

    estimate_s: float | None
    bound_s: float | None
    paper_bound_s: float | None
    max_load: float
    mean_bitrate_mbps: float
    objective: float | None


def predict(system: System, plan: Plan) -> Prediction:
    """What the model says of this plan under `plan` routing."""
    load, bitrate = max_load(system, plan), mean_bitrate_mbps(system, plan)
    if load >= 1 or system.has_players or system.proxy or any(system.rate_traces):
        return Prediction(None, None, None, load, bitrate, None)
    bound_s = stall_bound(system, plan)
    return Prediction(
        estimate_s=_finite(estimate(system, plan)),
        bound_s=_finite(bound_s),
        paper_bound_s=_finite(stall_bound(system, plan, paper=True)),
        max_load=load,
        mean_bitrate_mbps=bitrate,
        objective=_finite(objective_value(system, plan, bound_s)),
    )


def _finite(figure: float) -> float | None:
    return figure if math.isfinite(figure) else None
