"""The estimate against long simulations, under the plans that the optimiser makes.

Its constants were fitted on the scenarios of seeds 0 to 79 and on `paper-testbed`. The
fresh scenarios have other seeds.
"""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optimizer import POLICIES, Plan, System, highest_rate, make_plan, simulate
from optimizer.analytic.estimate import estimate
from optimizer.simulation.simulator import Simulator
from testbed import load_system
from testbed.presets import write_preset

FRESH_SEEDS = range(1000, 1100)
SIMULATION_S = 1.5  # of CPU, roughly
MOST_VIEWS = 3_000_000


class Result(NamedTuple):
    estimate_s: float
    simulated_s: float
    estimate_cpu_s: float
    simulation_cpu_s: float

    @property
    def error(self) -> float:
        return self.estimate_s / self.simulated_s - 1 if self.simulated_s else 0.0

    def is_within(self, share: float, gap_s: float) -> bool:
        return abs(self.estimate_s - self.simulated_s) <= max(share * self.simulated_s, gap_s)

    def __str__(self) -> str:
        return f"estimate {self.estimate_s:.3f} s, simulated {self.simulated_s:.3f} s ({self.error:+.1%})"


def random_system(seed: int) -> System:
    """Every other one has a random share. k is 2 or more, since the estimate is exact for 1."""
    random = np.random.default_rng(seed)
    servers, videos = int(random.integers(3, 13)), random.choice([1, 2, 4, 8, 20])
    n = int(random.integers(max(2, servers - 4), servers + 1))
    k, segment_s = int(random.integers(2, min(n, 6) + 1)), float(random.choice([2, 4, 8]))
    ladder = np.sort(random.uniform(1, 8, random.integers(1, 4)))
    speeds = random.uniform(1, 4, random.choice([1, 2, servers]))
    holders = np.sort([random.choice(servers, n, replace=False) for _ in range(videos)])
    system = System(
        k=k,
        segment_s=segment_s,
        startup_s=segment_s * random.choice([0, 0.5, 1, 2]),
        theta=float(random.choice([0, 0.01, 0.05])),
        bitrates_mbps=ladder,
        rates_per_s=random.uniform(0.2, 1, videos),
        lengths=random.integers(5, 80, videos),
        placement=np.repeat(holders[:, None], len(ladder), axis=1),
        link_mbps=np.resize(speeds, servers) * random.uniform(8, 50),
        streams=np.full(servers, random.choice([1, 4])),
        latency_s=random.choice([0, 0.05]) * random.random(servers),
        overhead_s_per_mbit=np.full(servers, random.choice([0, 0.002])),
        random_share=np.full(servers, random.choice([0.5, 1]) * (seed % 2)),
        edges=int(random.choice([1, 1, 2])),
    )
    return system.at_rate(random.uniform(0.3, 0.85) * highest_rate(system))


def compared(system: System, plan: Plan) -> Result:
    views = min(int(SIMULATION_S / Simulator(system, plan, "plan").view_cost_s), MOST_VIEWS)
    began = time.process_time()
    estimate_s = estimate(system, plan)
    estimated = time.process_time()
    simulated_s = simulate(system, plan, views, seed=1).msd_s
    return Result(estimate_s, simulated_s, estimated - began, time.process_time() - estimated)


def presets() -> None:
    for name in ("paper-testbed", "demo"):
        with tempfile.TemporaryDirectory() as folder:
            write_preset(name, path := Path(folder, "testbed.toml"))
            system = load_system(path)
        for policy in POLICIES:
            result = compared(system, make_plan(system, policy))
            print(
                f"{name}, {policy}: {result}{'' if result.is_within(0.03, 0.01) else ' MISSED'}", flush=True
            )


def fresh_scenarios() -> None:
    results = {seed: compared(system := random_system(seed), make_plan(system)) for seed in FRESH_SEEDS}
    missed = {seed: result for seed, result in results.items() if not result.is_within(0.04, 0.02)}
    print(f"{len(results) - len(missed)} of {len(results)} are within 4% or 0.02 s (target 95)")
    for seed, result in missed.items():
        print(f"  seed {seed}: {result}")
    errors = [abs(result.error) for result in results.values() if result.simulated_s > 0.5]
    print(f"{len(errors)} stall for over 0.5 s, and their median error is {np.median(errors):.1%}")
    _, _, ours_s, theirs_s = np.median(list(results.values()), axis=0)
    print(f"an estimate takes {1000 * ours_s:.0f} ms, {theirs_s / ours_s:.0f} times less than its simulation")


if __name__ == "__main__":
    presets()
    fresh_scenarios()
