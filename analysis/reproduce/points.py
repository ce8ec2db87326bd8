"""The points of each figure: every policy planned, predicted and simulated along one axis."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from optimizer.analytic.bounds import stall_bound
from optimizer.analytic.prediction import predict
from optimizer.model.plan import Plan, view_shares
from optimizer.model.policies import BASELINES
from optimizer.model.system import System
from optimizer.planning import make_plan
from optimizer.simulation.long_run import simulate
from optimizer.solvers import fast
from optimizer.solvers.nova import Step
from optimizer.solvers.objective import Objective, plan_of
from optimizer.solvers.starts import can_be_stable

_LOAD_FACTORS = np.array([0.4, 0.7, 1.0, 1.3, 1.6])
_THETA_FACTORS = np.array([0.01, 0.1, 0.3, 1, 3, 10, 30])


class FigureSweep(NamedTuple):
    """What one figure varies: its values for a system, and the system at each of them."""

    column: str
    label: str
    values: Callable[[System], Any]
    system_at: Callable[[System, Any], System]


def _of_one_length(system: System, duration_s: float) -> System:
    return replace(system, lengths=np.full(system.videos, round(duration_s / system.segment_s)), media=())


SWEEPS = {
    "arrival-rate": FigureSweep(
        "lambda",
        "Requests per second for each video",
        lambda system: system.mean_rate_per_s * _LOAD_FACTORS,
        lambda system, rate: replace(system, rates_per_s=np.full(system.videos, rate)),
    ),
    "video-length": FigureSweep(
        "duration_s",
        "Length of every video (s)",
        lambda system: np.ceil(system.lengths.mean() * _LOAD_FACTORS) * system.segment_s,
        _of_one_length,
    ),
    "streams": FigureSweep(
        "streams",
        "Streams allowed on each server",
        lambda system: range(10, 71, 10),
        lambda system, count: replace(system, streams=np.full(system.servers, count)),
    ),
    "trade-off": FigureSweep(
        "theta",
        "θ",
        lambda system: np.minimum((system.theta or 0.01) * _THETA_FACTORS, 0.9),
        lambda system, theta: replace(system, theta=theta),
    ),
}


def cut_catalog(system: System, videos: int) -> System:
    """Videos taken evenly through the catalog, with rates raised to ask for as many chunks a second."""
    watched = np.flatnonzero(system.rates_per_s)
    if videos >= len(watched):
        return system
    kept = watched[np.arange(videos) * len(watched) // videos]
    demand = system.rates_per_s * system.lengths
    return replace(
        system,
        rates_per_s=system.rates_per_s[kept] * demand.sum() / demand[kept].sum(),
        lengths=system.lengths[kept],
        placement=system.placement[kept],
        media=tuple(system.media[video] for video in kept) if system.media else (),
        drawn_placement=frozenset(),
    )


def convergence(system: System, progress: Callable[[str], None]) -> pd.DataFrame:
    """Each step of the paper's algorithm, and in a last row where the default solver ends."""
    steps: list[Step] = []
    make_plan(system, solver="nova", trace=steps, progress=lambda stage: progress(f"convergence, {stage}"))
    plan = make_plan(system)
    end = {
        "solver": "fast",
        "objective": predict(system, plan).objective,
        "bound_s": stall_bound(system, plan),
    }
    frame = pd.DataFrame([*({"solver": "nova", **step._asdict()} for step in steps), end])
    return frame.astype({"iteration": "Int64"})


def sweep(system: System, name: str, views: int, progress: Callable[[str], None]) -> pd.DataFrame:
    """One row for each value and policy. A policy that is overloaded there has no figures."""
    axis, rows = SWEEPS[name], []
    values = sorted(set(axis.values(system)))
    for number, value in enumerate(values, start=1):
        progress(f"{name}, point {number} of {len(values)}")
        varied = axis.system_at(system, value)
        solved = fast.solve_all(Objective(varied)) if can_be_stable(varied, "optimized") else {}
        for policy in ("optimized", *BASELINES):
            row = {axis.column: value, "policy": policy, "stable": policy in solved}
            if policy in solved:
                row |= _figures(varied, plan_of(varied, solved[policy], policy), views)
            rows.append(row)
    return pd.DataFrame(rows)


def _figures(system: System, plan: Plan, views: int) -> dict[str, Any]:
    simulated = simulate(system, plan, views)
    low_s, high_s = simulated.ci95_s or (np.nan, np.nan)
    seconds_watched = view_shares(system) * system.lengths
    return {
        **asdict(predict(system, plan)),
        "simulated_s": simulated.msd_s,
        "simulated_low_s": low_s,
        "simulated_high_s": high_s,
        # The paper's measure of quality weighs a view by its length.
        "quality_mbps": np.average(plan.quality_choice @ system.bitrates_mbps, weights=seconds_watched),
        "live_streams": (plan.stream_weights > 0).sum(axis=1).mean(),
    }
