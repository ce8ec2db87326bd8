"""How often the intervals that rest on views alone cover the truth, on simulated queues.

The method's constants were set on other seeds, all under 6,000.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.statistics.comparison import Estimate, Sample, difference, pooled, sample
from analysis.statistics.measures import BITRATE, QOE, REBUFFER, STALL, STARTUP, Measure
from benchmarks.offline.balanced import slower
from benchmarks.offline.intervals import at_load, paper_pair
from benchmarks.offline.simulator import CASES
from optimizer.model.plan import uniform_plan
from optimizer.schedule import poisson_schedule
from optimizer.short_run.reference import LongRunCase
from optimizer.simulation.long_run import played, simulate, simulate_views
from optimizer.simulation.simulator import Simulator
from optimizer.viewers.groups import Group
from testbed import load_system

LOADS, SIZES, RUNS = (0.7, 0.85), (100, 400), 400
_FIRST_SEED, _TRUTH_SEED = 10_000, 999_999
_POOLED = 5


def covered(found: Sequence[Estimate | None], truth: float) -> tuple[float, float]:
    """The share of runs that got an interval, and the share of those intervals that hold the truth."""
    holds = [each.ci95[0] <= truth <= each.ci95[1] for each in found if each and each.ci95]
    return len(holds) / len(found), float(np.mean(holds)) if holds else np.nan


def judged(a: list[Sample], b: list[Sample], a_truth: float, b_truth: float) -> dict[str, float]:
    """From each seed's sample of two systems."""
    gaps = [difference([one], [other]) for one, other in zip(a, b, strict=True)]
    given, mean_covers = covered([pooled([each]) for each in a], a_truth)
    gaps_given, gap_covers = covered(gaps, a_truth - b_truth)
    seeds = [pooled(a[first : first + _POOLED]) for first in range(0, len(a), _POOLED)]
    alike = [difference([one], [other]) for one, other in zip(a, [*a[1:], a[0]], strict=True)]
    return {
        "given": min(given, gaps_given),
        "mean covers": mean_covers,
        "difference covers": gap_covers,
        f"{_POOLED} seeds cover": covered(seeds, a_truth)[1],
        "decided": float(np.mean([bool(each and each.verdict != "undecided") for each in gaps])),
        "false alarms": float(np.mean([bool(each and each.verdict != "undecided") for each in alike])),
    }


def study(
    pair: list[LongRunCase], measures: Sequence[Measure], sizes: Sequence[int], runs: int, truth_views: int
) -> Iterator[dict[str, Any]]:
    """A row for each size of run and each measure. Each run is as `run --schedule random` would draw it."""
    truths = [simulate_views(*case[:2], truth_views, case.routing, _TRUTH_SEED) for case in pair]
    for views in sizes:
        schedules = [poisson_schedule(pair[0].system, views, _FIRST_SEED + run) for run in range(runs)]
        tables = []
        for case in pair:
            simulator = Simulator(*case)
            tables.append(
                [
                    pd.DataFrame(played(case.system, simulator, each, run))[each.measured]
                    for run, each in enumerate(schedules)
                ]
            )
        for measure in measures:
            a, b = (
                [sample({"schedule_digest": f"seed {run}"}, each, measure) for run, each in enumerate(own)]
                for own in tables
            )
            a_truth, b_truth = (float(truth[measure.column].mean()) for truth in truths)
            yield {"views": views, "figure": measure.name} | judged(a, b, a_truth, b_truth)


def crowd_tests(viewers: int, duration_s: float, spare: float, runs: int, seed: int) -> list[pd.DataFrame]:
    """Load tests of a server whose rate wanders. Viewers share it equally, and are replaced as they end."""
    random, step_s, video_s, memory_s, buffer_s = np.random.default_rng(seed), 0.5, 20.0, 10.0, 6.0
    start_s = random.uniform(0, video_s, (runs, viewers))
    fetched_s, played_s, rebuffer_s = np.zeros((3, runs, viewers))
    wander, ended = random.normal(size=(runs, 1)), []
    for now_s in np.arange(0, duration_s, step_s):
        kept = np.exp(-step_s / memory_s)
        wander = kept * wander + np.sqrt(1 - kept**2) * random.normal(size=(runs, 1))
        is_on = start_s <= now_s
        is_fetching = is_on & (fetched_s < np.minimum(played_s + buffer_s, video_s))
        rate = viewers * spare * np.exp(0.3 * wander) / np.maximum(is_fetching.sum(axis=1, keepdims=True), 1)
        fetched_s += is_fetching * np.minimum(rate, 4) * step_s
        plays_s = is_on * np.minimum(fetched_s - played_s, step_s)
        played_s += plays_s
        rebuffer_s += is_on * step_s - plays_s
        is_over = is_on & ((played_s >= video_s) | (now_s + step_s >= duration_s))
        ended.append([is_over.nonzero()[0], start_s[is_over], rebuffer_s[is_over], played_s[is_over]])
        start_s[is_over], fetched_s[is_over], played_s[is_over], rebuffer_s[is_over] = now_s + step_s, 0, 0, 0
    views = pd.DataFrame(np.hstack(ended).T, columns=["run", "start_s", "rebuffer_s", "played_s"])
    return [own for _, own in views.assign(cut_short=views["played_s"] < video_s).groupby("run")]


def load_test_study(viewers: int, duration_s: float, runs: int) -> dict[str, float]:
    """The truth is what such a test gives on average."""
    a, b = (
        [
            sample({"dir": f"{spare} {run}"}, views, REBUFFER)
            for run, views in enumerate(crowd_tests(viewers, duration_s, spare, runs, seed))
        ]
        for seed, spare in enumerate((0.9, 1.3), _FIRST_SEED)
    )
    return judged(a, b, *(float(np.mean([each.measured.mean() for each in side])) for side in (a, b)))


def tail_study(case: LongRunCase, views: int, runs: int, truth_views: int) -> dict[str, tuple[float, float]]:
    """`covered` for each tail that `simulate` gives."""
    truth = simulate(*case[:2], truth_views, case.routing, _TRUTH_SEED)
    found = [simulate(*case[:2], views, case.routing, _FIRST_SEED + run) for run in range(runs)]
    keys = {"msd_s": "ci95_s", "p95_s": "p95_ci95_s", "p99_s": "p99_ci95_s"}
    return {
        key: covered([Estimate(0, getattr(each, ends), True) for each in found], getattr(truth, key))
        for key, ends in (keys | {"stall_probability": "stall_probability_ci95"}).items()
    }


def _many_streams(load: float) -> list[LongRunCase]:
    system = load_system(CASES / "clean-links.toml")
    case = LongRunCase(system, uniform_plan(system))
    return at_load([case, slower(case, 1.1)], load)


def players_pair(load: float) -> list[LongRunCase]:
    """Short videos on three servers, at the plan's quality and under the throughput rule."""
    system = load_system(CASES / "three-servers.toml")
    (case,) = at_load([LongRunCase(system, uniform_plan(system))], load)
    crowds = [(Group("all", 1, rule, 30),) for rule in ("plan", "throughput")]
    return [case._replace(system=replace(case.system, viewers=crowd)) for crowd in crowds]


_SYSTEMS: dict[str, tuple[Callable[[float], list[LongRunCase]], list[Measure], int]] = {
    "paper-testbed": (paper_pair, [STALL], 4_000_000),
    "clean-links": (_many_streams, [STALL], 2_000_000),
    "players": (players_pair, [STALL, STARTUP, QOE, BITRATE], 300_000),
}


def main() -> None:
    for name, (pair_at, measures, truth_views) in _SYSTEMS.items():
        rows = [
            {"load": f"{load}"} | row
            for load in LOADS
            for row in study(pair_at(load), measures, SIZES, RUNS, truth_views)
        ]
        _show(f"{name}, {RUNS} runs each", rows)
    _show(
        f"load tests of 200 viewers, {RUNS} each",
        [{"seconds": seconds} | load_test_study(200, seconds, RUNS) for seconds in (30, 200, 400)],
    )
    for load in LOADS:
        found = tail_study(paper_pair(load)[0], 50_000, 100, 4_000_000)
        texts = (f"{key} {covers:.0%} (given in {given:.0%})" for key, (given, covers) in found.items())
        print(f"100 simulations of 50,000 views at load {load} cover: {', '.join(texts)}")
    print("Targets: 90% coverage, at most 7% of false alarms, and 90% given at load 0.7 with 400 views.")


def _show(title: str, rows: list[dict[str, Any]]) -> None:
    print(
        title, pd.DataFrame(rows).to_string(index=False, float_format="{:.1%}".format), sep="\n", flush=True
    )


if __name__ == "__main__":
    main()
