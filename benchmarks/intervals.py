"""How often the 95% intervals cover the true MSD in simulated runs, and how much the control variate helps.

A testbed that equalled its replay would flatter the control variate, whose width would then be the long
simulation's alone. So the "measured" stalls come from links that are slower and noisier than the replay's.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from analysis import summarise
from analysis.statistics.steady_state import steady_state
from optimizer.model.load import max_load
from optimizer.model.plan import Plan
from optimizer.model.planfile import load_plan
from optimizer.model.system import System
from optimizer.schedule import poisson_schedule
from optimizer.simulation.long_run import simulate
from optimizer.simulation.simulator import Simulator
from testbed.content.system import build_system
from testbed.scenario import load_scenario

CASES = Path(__file__).resolve().parent.parent / "tests" / "cases"
LOAD, RUNS = 0.7, 200
_LEAST_RANDOM_SHARE = 0.03
_LONG_SIMULATIONS, _LONG_VIEWS, _TRUTH_VIEWS = 10, 100_000, 1_000_000


@dataclass(frozen=True)
class Coverage:
    raw: float
    steady: float
    narrowing: float  # the ratio of the median widths


def at_load(case: str) -> tuple[System, Plan]:
    system = build_system(load_scenario(CASES / f"{case}.toml"))
    plan = load_plan(CASES / f"{case}.best.json", system)
    return system.at_rate(system.mean_rate_per_s * LOAD / max_load(system, plan)), plan


def coverage(model: System, plan: Plan, views: int, rate_error: float) -> Coverage:
    real = replace(
        model,
        link_mbps=model.link_mbps * (1 - rate_error),
        random_share=np.maximum(model.random_share, _LEAST_RANDOM_SHARE),
    )
    truth_s = simulate(real, plan, _TRUTH_VIEWS, seed=10_000).msd_s
    long_runs = [simulate(model, plan, _LONG_VIEWS, seed=20_000 + turn) for turn in range(_LONG_SIMULATIONS)]
    intervals = []
    for seed in range(RUNS):
        schedule = poisson_schedule(model, views, seed)
        stalls = {
            "stall_s": Simulator(real, plan, "plan").play(schedule, seed + RUNS)[0],
            "replay_s": Simulator(model, plan, "plan").play(schedule, seed)[0],
        }
        run = pd.DataFrame(stalls).assign(failed=False)[schedule.measured]
        long_run = long_runs[seed % _LONG_SIMULATIONS]
        intervals.append((summarise(run)["ci95_s"], steady_state(run, long_run.msd_s, long_run.ci95_s)[1]))
    low, high = np.array(intervals).transpose(2, 1, 0)
    raw, steady = ((low <= truth_s) & (truth_s <= high)).mean(axis=1)
    raw_width, steady_width = np.median(high - low, axis=1)
    return Coverage(raw, steady, raw_width / steady_width)


def main() -> None:
    print(f"{RUNS} runs for each row, at load {LOAD}. Target: coverage of at least 88%.")
    for case in ("clean-links", "noisy-servers"):
        for views, rate_error in ((400, 0.01), (400, 0.03), (100, 0.01)):
            found = coverage(*at_load(case), views, rate_error)
            print(
                f"{case}, {views} views, links {rate_error:.0%} slow: "
                f"the raw interval covers {found.raw:.1%}, "
                f"the steady-state one {found.steady:.1%}, and is {found.narrowing:.1f}x narrower"
            )


if __name__ == "__main__":
    main()
