"""Balanced against random placement, each under its own optimised plan, and the time to place a catalog."""

import time

import numpy as np

from optimizer import Simulation, System, highest_rate, make_plan, simulate
from optimizer.model.placement import balanced
from testbed import load_system
from testbed.scenario import draws
from tests.support import CASES

FRESH_SEEDS = range(1000, 1050)
VIEWS = 100_000


def random_system(seed: int, videos: int | None = None) -> System:
    """It has one quality, so that a plan can't spend a better placement on bitrate."""
    random = np.random.default_rng(seed)
    servers, videos = int(random.integers(4, 13)), videos or int(random.choice([3, 10, 30, 100]))
    n = int(random.integers(1, min(servers - 1, 6) + 1))
    k = n if random.random() < 0.4 else int(random.integers(1, n + 1))
    speeds = random.uniform(1, 5, random.choice([1, 2, servers, servers]))
    system = System(
        k=k,
        segment_s=4.0,
        startup_s=float(random.choice([1, 4, 8])),
        theta=0.0,
        bitrates_mbps=np.array([3.0]),
        rates_per_s=np.array(draws.zipf_rates(1, videos, random.choice([0, 0.8, 1.2]))),
        lengths=random.integers(5, random.choice([6, 30, 100]), videos),
        placement=np.sort([[draws.holders(seed, video, servers, n)] for video in range(videos)]),
        drawn_placement=frozenset(range(videos)),
        link_mbps=np.resize(speeds, servers) * random.uniform(10, 60),
        streams=np.full(servers, random.choice([1, 4])),
        latency_s=np.full(servers, random.choice([0, 0, 0.02])),
        overhead_s_per_mbit=np.zeros(servers),
        random_share=np.full(servers, random.choice([0, 0, 1])),
    )
    return system.at_rate(random.uniform(0.4, 0.9) * highest_rate(system))


def long_run(system: System) -> Simulation:
    return simulate(system, make_plan(system), VIEWS, seed=1)


def main() -> None:
    unequal = load_system(CASES / "unequal-servers.toml")
    for name, system in (("random", unequal), ("balanced", balanced(unequal))):
        stall_s = simulate(system, make_plan(system), 10 * VIEWS).msd_s
        print(f"unequal-servers, {name}: {stall_s:.3f} s, and full at lambda = {highest_rate(system):.3g}")

    large = random_system(0, videos=10_000)
    began = time.process_time()
    balanced(large)
    print(f"10,000 videos are placed in {time.process_time() - began:.2f} s", flush=True)

    ratios, worse = [], 0
    for seed in FRESH_SEEDS:
        drawn, ours = long_run(system := random_system(seed)), long_run(balanced(system))
        if drawn.msd_s > 0.01:
            ratios.append(ours.msd_s / drawn.msd_s)
        if drawn.ci95_s and ours.ci95_s and ours.ci95_s[0] > drawn.ci95_s[1]:
            worse += 1
            print(f"  seed {seed}: {ours.msd_s:.3f} s, against {drawn.msd_s:.3f} s at random")
    print(f"balanced is worse beyond the 95% intervals in {worse} of {len(FRESH_SEEDS)} (target 0)")
    print(
        f"its stall over random's has a median of {np.median(ratios):.2f}, and is at most {max(ratios):.2f}"
    )


if __name__ == "__main__":
    main()
