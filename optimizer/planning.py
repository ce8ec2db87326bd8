"""From a system and a policy to a plan."""

from optimizer.load import max_load
from optimizer.objective import Objective, plan_of
from optimizer.plan import Plan, uniform_plan
from optimizer.policies import canonical_policy
from optimizer.solvers import fast
from optimizer.solvers.starts import PINNED, highest_rate, overload_error, stable_start
from optimizer.system import System

__all__ = ["highest_rate", "make_plan"]


def make_plan(
    system: System,
    policy: str = "optimized",
    solver: str = "fast",
    max_stall_s: float | None = None,
    routing: str = "plan",
) -> Plan:
    policy = canonical_policy(policy)
    if policy == "uniform":
        if max_load(system, plan := uniform_plan(system)) >= 1:
            raise overload_error(system, policy)
        return plan
    return plan_of(
        system, fast.solve(Objective(system), stable_start(system, policy), PINNED[policy]).point, policy
    )
