"""How near a balanced schedule comes to the long run, beside a random one, and what choosing it costs."""

import time
from dataclasses import replace
from functools import cache

import numpy as np

from optimizer import make_plan, simulate
from optimizer.model.system import Floats
from optimizer.routing.rules import BUILT_IN
from optimizer.schedule import Schedule, poisson_schedule
from optimizer.short_run.balanced import balanced_schedule
from optimizer.short_run.reference import LongRunCase
from optimizer.simulation.simulator import Simulator
from testbed import load_system
from testbed.presets import preset_path

POLICIES = ("optimized", "proportional", "equal-access", "equal-bandwidth")
VIEWS, SEEDS, SPEEDUP = 250, 100, 20
_TRUTH_RUNS, _TRUTH_VIEWS, _TRUTH_SEED = 5, 2_000_000, 10_000
_SLOWER = 0.97


@cache
def paper_cases() -> list[LongRunCase]:
    """The `paper-testbed` preset at its own lambda, 0.128, under the four policies."""
    system = load_system(preset_path("paper-testbed"))
    return [LongRunCase(system, make_plan(system, policy)) for policy in POLICIES]


def slower(case: LongRunCase, factor: float | Floats = _SLOWER) -> LongRunCase:
    """The case on links of this share of their rate."""
    return case._replace(system=replace(case.system, link_mbps=case.system.link_mbps * factor))


def true_stall_s(case: LongRunCase, runs: int = _TRUTH_RUNS, views: int = _TRUTH_VIEWS) -> float:
    """The long-run mean, from simulations that share no view with those that the product makes."""
    system, plan, routing = case
    return float(
        np.mean([simulate(system, plan, views, routing, _TRUTH_SEED + run).msd_s for run in range(runs)])
    )


def mean_stalls_s(cases: list[LongRunCase], schedule: Schedule) -> list[float]:
    """Each case's mean over the measured views."""
    return [float(Simulator(*case).play(schedule)[0][schedule.measured].mean()) for case in cases]


def one_seed(cases: list[LongRunCase], seed: int) -> Floats:
    """Mean stalls as [balanced, balanced on slower links, random][case]."""
    chosen = balanced_schedule(cases, VIEWS, seed).schedule
    drawn = poisson_schedule(cases[0].system, VIEWS, seed)
    played = ((cases, chosen), ([slower(case) for case in cases], chosen), (cases, drawn))
    return np.array([mean_stalls_s(*each) for each in played])


def show_accuracy(means_s: Floats) -> None:
    """`means_s` has `one_seed` for each seed."""
    cases = paper_cases()
    truth_s = [true_stall_s(case) for case in cases]
    truths_s = np.array([truth_s, [true_stall_s(slower(case)) for case in cases], truth_s])
    print(f"{len(means_s)} seeds of {VIEWS} views. The long runs of {POLICIES}: {np.round(truth_s, 3)} s")
    errors = np.sqrt(np.mean(np.square(means_s / truths_s - 1), axis=0))
    in_order = (means_s.argsort() == truths_s.argsort()).all(axis=2).mean(axis=0)
    for name, error, right in zip(("balanced", "links 3% slower", "random"), errors, in_order, strict=True):
        each = ", ".join(f"{one:.1%}" for one in error)
        print(f"{name}: {np.sqrt(np.mean(error**2)):.1%} off (RMS; {each}), right order in {right:.0%}")
    # A random schedule's error falls with the root of its views. It is measured where that law has set in.
    views = 100 * VIEWS
    long_means_s = [
        mean_stalls_s(cases, poisson_schedule(cases[0].system, views, seed)) for seed in range(SEEDS)
    ]
    variance = np.mean(np.square(long_means_s / truths_s[0] - 1))
    needed = views * variance / np.mean(errors[0] ** 2)
    print(f"A random schedule of {views:,} views is {np.sqrt(variance):.1%} off.", end=" ")
    print(f"It needs {needed:,.0f} for the same error: {needed / VIEWS:,.0f} times as many.")
    print("Targets: within 6%, the right order in 95%, and 100 times the views.")


def show_cost() -> None:
    """The CPU time to choose, as a share of the time to play. Compiling comes before, and is shown apart."""
    for routing in BUILT_IN:
        cases = [case._replace(routing=routing) for case in paper_cases()]
        began = time.process_time()
        mean_stalls_s(cases[:1], poisson_schedule(cases[0].system, 1, 0))
        loaded = time.process_time()
        chosen = balanced_schedule(cases, VIEWS, 1)
        choosing_s, playing_s = (
            time.process_time() - loaded,
            len(cases) * chosen.schedule.start_s[-1] / SPEEDUP,
        )
        print(
            f"{routing}: {chosen.candidates:,} candidates in {choosing_s:.1f} s, "
            f"{choosing_s / playing_s:.1%} of the {playing_s:.0f} s of play at speed-up {SPEEDUP}; "
            f"the kernel loaded in {loaded - began:.1f} s"
        )
    print("Target: under 25%.")


def main() -> None:
    show_cost()
    show_accuracy(np.array([one_seed(paper_cases(), seed) for seed in range(SEEDS)]))


if __name__ == "__main__":
    main()
