"""How often the 95% intervals cover the truth, in simulated runs on links that are not as the model has them.

A testbed that equalled its replay would flatter the intervals. So the "measured" stalls come from slower or
noisier links, and the model learns of those only through the run's own stalls and meters, as in `run`.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

from analysis.statistics.comparison import Sample, difference, sample
from analysis.statistics.steady_state import long_run_figures
from benchmarks.offline.balanced import VIEWS, paper_cases, slower, true_stall_s
from optimizer.model.load import max_load
from optimizer.schedule import Schedule, poisson_schedule
from optimizer.short_run.balanced import balanced_schedule
from optimizer.short_run.reference import LongRunCase, Reference, reference
from optimizer.simulation.intervals import mean_interval
from optimizer.simulation.simulator import Simulator, chunks_per_view

LOADS, RUNS = (0.65, 0.85), 200
SURPRISES = ("links 3% slower", "one link 4% slower", "random share 0.5")
_METER_ERROR = 0.001


def at_load(cases: list[LongRunCase], load: float) -> list[LongRunCase]:
    """The cases at the one lambda that gives the busiest of them this load."""
    factor = load / max(max_load(case.system, case.plan) for case in cases)
    return [case._replace(system=case.system.at_rate(case.system.mean_rate_per_s * factor)) for case in cases]


def in_truth(case: LongRunCase, surprise: str) -> LongRunCase:
    """The case as the links really are."""
    servers = case.system.servers
    if surprise == "random share 0.5":
        return case._replace(system=replace(case.system, random_share=np.full(servers, 0.5)))
    return slower(case, 0.97 if surprise == "links 3% slower" else 1 - 0.04 * (np.arange(servers) == 0))


@dataclass(frozen=True)
class _Played:
    point: dict[str, Any]
    stalls: Sample


def _play(
    case: LongRunCase, real: LongRunCase, schedule: Schedule, seed: int, long_run: Reference, noise: int
) -> _Played:
    columns = {"start_s": schedule.start_s, "video": schedule.video, "failed": False}
    columns["stall_s"] = Simulator(*real).play(schedule, noise)[0]
    columns["replay_s"] = Simulator(*case).play(schedule)[0]
    views = pd.DataFrame(columns).rename_axis("view")[schedule.measured].reset_index()
    # A meter reads the true rate, give or take its own error and the luck of the chunks that it timed.
    server, stream = np.nonzero(case.plan.stream_weights)
    timed = len(schedule) * chunks_per_view(case.system) / len(server)
    error = np.hypot(_METER_ERROR, real.system.random_share[server] / np.sqrt(timed))
    true_mbps = real.system.link_mbps[server] * case.plan.stream_weights[server, stream]
    achieved_mbps = true_mbps * np.random.default_rng(noise).normal(1, error)
    streams = pd.DataFrame({"server": server, "stream": stream, "achieved_mbps": achieved_mbps, "bytes": 1})
    figures = long_run_figures(case, schedule, views, seed, streams, simulated=long_run)
    point = figures.fields | {"ci95_s": mean_interval(views["stall_s"])}
    return _Played(point, sample(point, figures.views))


def one_run(
    pair: list[LongRunCase], seed: int, balanced: bool = True, views: int = VIEWS
) -> list[dict[str, Any]]:
    """Plays two policies under each surprise, and the first one twice. Gives a row for each surprise."""
    system = pair[0].system
    schedule = (
        balanced_schedule(pair, views, seed).schedule if balanced else poisson_schedule(system, views, seed)
    )
    long_runs, rows = [reference(case, views, seed) for case in pair], []
    for surprise in SURPRISES:
        a, b, a_again = (
            _play(
                pair[which],
                in_truth(pair[which], surprise),
                schedule,
                seed,
                long_runs[which],
                3 * seed + turn,
            )
            for turn, which in enumerate((0, 1, 0), 1)
        )
        apart, alike = difference([a.stalls], [b.stalls]), difference([a.stalls], [a_again.stalls])
        rows.append(
            {
                "surprise": surprise,
                "own": a.point["ci95_s"],
                "a": a.point["steady_ci95_s"],
                "b": b.point["steady_ci95_s"],
                "a - b": apart and apart.ci95,
                "false alarm": alike is not None and alike.verdict != "undecided",
                "withdrawn": not (apart and apart.long_run),
            }
        )
    return rows


def coverage(pair: list[LongRunCase], rows: list[dict[str, Any]], truth_runs: int = 5) -> pd.DataFrame:
    """For each surprise, the share of runs whose intervals cover the truth, and their median half-widths."""
    table = {}
    for surprise, runs in pd.DataFrame(rows).groupby("surprise", sort=False):
        real = [in_truth(case, str(surprise)) for case in pair]
        a_s, b_s = (
            true_stall_s(case, truth_runs, 400_000 if case.system.random_share.any() else 1_000_000)
            for case in real
        )
        table[surprise] = found = runs[["false alarm", "withdrawn"]].mean().to_dict()
        for name, truth_s in {"own": a_s, "a": a_s, "b": b_s, "a - b": a_s - b_s}.items():
            low, high = np.array(runs[name].dropna().tolist()).T
            found[f"{name} covers"] = np.mean((low <= truth_s) & (truth_s <= high))
            found[f"{name} ±"] = np.median(high - low) / 2 / abs(truth_s)
    return pd.DataFrame(table).T


def paper_pair(load: float) -> list[LongRunCase]:
    """`optimized` and `equal-access` on the `paper-testbed` preset."""
    return at_load([paper_cases()[0], paper_cases()[2]], load)


def measure(load: float, balanced: bool) -> None:
    pair = paper_pair(load)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        runs = pool.map(partial(one_run, pair, balanced=balanced), range(RUNS))
        found = coverage(pair, [row for rows in runs for row in rows])
    print(f"{RUNS} {'balanced' if balanced else 'random'} runs of {VIEWS} views at load {load}")
    print(found.to_string(float_format="{:.1%}".format), flush=True)


def main() -> None:
    for balanced in (True, False):
        for load in LOADS:
            measure(load, balanced)
    print("Targets: 90% coverage, half-widths within 15% at load 0.65, and at most 7% of false alarms.")


if __name__ == "__main__":
    main()
