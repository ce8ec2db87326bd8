"""Sets a played point beside the replay and the model, and writes the files of docs/results.md."""

import contextlib
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.runs.point import FORMAT
from analysis.statistics.steady_state import steady_state
from analysis.statistics.summary import summarise
from optimizer.analytic.prediction import ANALYTICAL, predict
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json
from optimizer.model.capacity import capacity_mbps
from optimizer.model.planfile import save_plan
from optimizer.model.system import System
from optimizer.simulation.long_run import check_load, chunks_per_view, replay, simulate
from testbed.experiment.calibration.links import calibrated
from testbed.experiment.point.faults import describe
from testbed.experiment.point.rig import Outcome, Point
from testbed.experiment.point.validity import Weight

_VIEW_COLUMNS = (
    "video quality bitrate_mbps edge start_s late_s failed failure stall_s stalls startup_delay_s replay_s"
)
# About a second of simulation each: `plan` routing has a compiled kernel, and the others do not.
_COMPILED_CHUNKS, _INTERPRETED_CHUNKS = 50_000_000, 1_000_000
_MOST_SIMULATED_VIEWS = 200_000
_LEAST_GAIN = 5


def write_point(folder: Path, point: Point, outcome: Outcome, client: str) -> None:
    evidence, schedule = outcome.evidence, point.schedule
    system = calibrated(point.system, outcome.calibration)
    replayed = replay(system, point.plan, schedule, point.routing, evidence.faults)
    every_view = evidence.measurement.views.assign(replay_s=replayed.stall_s)
    views = every_view.loc[schedule.measured, _VIEW_COLUMNS.split()].reset_index()
    segments = evidence.measurement.segments
    figures: dict[str, Any] = {
        "format": FORMAT,
        "lambda": point.rate_per_s,
        "policy": point.plan.policy,
        "routing": point.routing,
        **summarise(views),
        **_analytical(point, system),
        **_steady_state(point, system, views),
        "capacity_mbps": capacity_mbps(system),
        "valid": not (outcome.has(Weight.FLAW) or outcome.has(Weight.OVERLOAD)),
        "warnings": [finding.text for finding in outcome.findings],
        "speedup": evidence.speedup,
        "client": client,
        "faults": [describe(fault) for fault in evidence.faults],
        "checks": evidence.checks(),
    }
    figures["warnings"] += _too_short(figures) + _overloaded(point, system)
    tables = {
        "views": views,
        "segments": segments[schedule.measured[segments["view"]]],
        "streams": evidence.streams.drop(columns="timed_s"),
    }
    for name, table in tables.items():
        table.round(6).to_csv(folder / f"{name}.csv", index=False)
    schedule.to_csv(folder / "schedule.csv")
    save_plan(point.plan, folder / "plan.json")
    write_json(folder / "calibration.json", outcome.calibration)
    write_json(folder / "point.json", figures)


def _too_short(figures: dict[str, Any]) -> list[str]:
    """Queues near full load settle slowly, and a short run's own interval can't know what it has not seen."""
    own, steady = figures["ci95_s"], figures["steady_ci95_s"]
    if not (figures["valid"] and own and steady) or (own[0] <= steady[1] and steady[0] <= own[1]):
        return []
    return [
        f"Too few views for this load: their interval misses the steady-state {figures['steady_s']:.3g} s. "
        "Quote that figure, or raise --views and --warmup."
    ]


def _overloaded(point: Point, system: System) -> list[str]:
    try:
        if point.poisson:
            check_load(system, point.plan, point.routing)
    except InputError as error:
        return [f"The links are slower than planned. {error}"]
    return []


def _analytical(point: Point, system: System) -> dict[str, float | None]:
    if point.routing != "plan" or not point.is_steady:
        return dict.fromkeys(ANALYTICAL)
    prediction = predict(system, point.plan)
    return {name: getattr(prediction, name) for name in ANALYTICAL}


def _steady_state(point: Point, system: System, views: pd.DataFrame) -> dict[str, Any]:
    """The control variate, where a simulation much longer than the run is quick to make."""
    budget = _COMPILED_CHUNKS if point.routing == "plan" else _INTERPRETED_CHUNKS
    long_views = min(_MOST_SIMULATED_VIEWS, int(budget / chunks_per_view(system)))
    if point.is_steady and long_views >= _LEAST_GAIN * len(views):
        with contextlib.suppress(InputError):  # the links, as calibrated, may be overloaded
            long_run = simulate(system, point.plan, long_views, point.routing)
            msd_s, interval = steady_state(views, long_run.msd_s, long_run.ci95_s)
            return {"simulated_s": long_run.msd_s, "steady_s": msd_s, "steady_ci95_s": interval}
    return dict.fromkeys(("simulated_s", "steady_s", "steady_ci95_s"))
