"""Sets a point beside the replay and the model, and writes the files of docs/reference/results.md."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from analysis.runs.folder import schedule_digest
from analysis.runs.point import Point, blank_point
from analysis.statistics.measures import replay_column
from analysis.statistics.steady_state import LongRunFigures, departs, long_run_figures
from analysis.statistics.summary import experience_fields, summarise
from optimizer.analytic.prediction import ANALYTICAL, predict
from optimizer.inputs.files import write_json, write_text
from optimizer.model.capacity import capacity_mbps
from optimizer.model.system import System
from optimizer.routing.rules import follows_plan
from optimizer.short_run.reference import LongRunCase
from optimizer.simulation.long_run import Fault, Replay, replay
from testbed.content.filler import BYTES_PER_MBIT, size_scale
from testbed.experiment.calibration import calibrated
from testbed.experiment.point import caveats
from testbed.experiment.point.faults import describe
from testbed.experiment.point.inputs import PlannedPoint
from testbed.experiment.point.players import Players
from testbed.experiment.point.proxy import cache_fields, far_from_lru
from testbed.experiment.point.runner import Outcome, allowed_latency_s
from testbed.experiment.point.validity import Evidence, Weight
from testbed.scenario.network import LOSS_IS_LEFT_OUT

_VIEW_COLUMNS = (
    "video quality bitrate_mbps edge start_s late_s failed failure stall_s stalls startup_delay_s replay_s"
)


def write_measured(folder: Path, point: PlannedPoint, outcome: Outcome, client: str) -> None:
    """Write the results of a point that was played. Its inputs are in the folder already."""
    evidence, measured = outcome.evidence, point.schedule.measured
    measurement = evidence.measurement
    system = replace(calibrated(point.system, outcome.calibration), client_delay_s=measurement.client_delay_s)
    replayed = replay(system, point.plan, point.schedule, point.routing, evidence.faults)
    players = Players.of(system, point.plan, point.schedule)
    views = _measured_views(measurement.views, point, replayed, players)
    long_run = _long_run(point, system, views, evidence.streams)
    segments = measurement.segments
    _write_table(folder / "views.csv", long_run.views)
    _write_table(folder / "segments.csv", segments[measured[segments["view"]]])
    _write_table(folder / "streams.csv", evidence.streams.drop(columns="timed_s"))
    write_json(folder / "calibration.json", outcome.calibration)

    summary = summarise(views)
    findings = [finding.text for finding in outcome.findings]
    means_s = summary["measured_s"], summary["replay_s"]
    fields = {
        **_common(folder, point, system, replayed, evidence.faults),
        **summary,
        **experience_fields(views),
        **(players.figures(views) if players else {}),
        "wasted_mbit": _wasted_mbit(point, evidence) if players else None,
        "departs_from_replay": None not in means_s and departs(*means_s),
        **long_run.fields,
        **cache_fields(point, replayed, outcome.proxy, segments),
        "client_delay_s": measurement.client_delay_s,
        "valid": not (outcome.has(Weight.FLAW) or outcome.has(Weight.OVERLOAD)),
        "warnings": [*findings, *caveats.unmet_links(point.system, system), *long_run.warnings],
        "unmet_latency": caveats.unmet_latency(point.system, system),
        "networks": outcome.networks,
        "speedup": evidence.speedup,
        "client": client,
        "sampler": evidence.clients[0].sampler,
        "sampler_version": evidence.clients[0].sampler_version,
        "checks": evidence.checks(),
    }
    _write_record(folder, point, fields)


def write_simulated(folder: Path, point: PlannedPoint) -> None:
    """Write the results of a point that only the simulator plays, on the links as the scenario has them."""
    system, schedule = point.system, point.schedule
    replayed = replay(system, point.plan, schedule, point.routing, point.faults)
    players = Players.of(system, point.plan, schedule)
    columns = {
        "video": schedule.video,
        **(
            {} if players else {"quality": replayed.quality, "bitrate_mbps": replayed.experience.bitrate_mbps}
        ),
        "edge": schedule.edge,
        "start_s": schedule.start_s,
        "failed": replayed.failed,
        "failure": pd.Series(replayed.reasons, dtype=str),
    }
    views = _measured_views(
        pd.DataFrame(columns, index=pd.RangeIndex(len(schedule))), point, replayed, players
    )
    long_run = _long_run(point, system, views, streams=None)
    _write_table(folder / "views.csv", long_run.views)

    failed = views.loc[views["failed"], "failure"]
    fields = {
        **_common(folder, point, system, replayed, point.faults),
        **long_run.fields,
        **experience_fields(views),
        **(players.figures(views) if players else {}),
        **cache_fields(point, replayed),
        "simulate_only": True,
        "views": len(views),
        "failed_views": len(failed),
        "mean_bitrate_mbps": _mean(views["replay_bitrate_mbps"].dropna().to_numpy()),
        "valid": failed.empty,
        "warnings": [
            *(f"{len(failed)} views failed: {reason}." for reason in failed.mode()[:1]),
            *([LOSS_IS_LEFT_OUT] if point.scenario.has_loss else []),
            *long_run.warnings,
        ],
    }
    _write_record(folder, point, fields)


def _common(
    folder: Path, point: PlannedPoint, system: System, replayed: Replay, faults: list[Fault]
) -> dict[str, Any]:
    measured = point.schedule.measured
    return {
        **point.place,
        "schedule": point.arrivals.kind,
        "schedule_digest": schedule_digest(folder),
        "schedule_candidates": point.arrivals.candidates,
        "warmup": int((~measured).sum()),
        "faults": [describe(fault) for fault in faults],
        "replay_wasted_mbit": replayed.wasted_mbit if system.has_players else None,
        "capacity_mbps": capacity_mbps(system),
        **_analytical(point, system),
    }


def _analytical(point: PlannedPoint, system: System) -> dict[str, float | None]:
    if not (follows_plan(point.routing) and point.is_steady) or system.has_players:
        return {}
    prediction = predict(system, point.plan)
    return {name: getattr(prediction, name) for name in ANALYTICAL}


def _long_run(
    point: PlannedPoint, system: System, views: pd.DataFrame, streams: pd.DataFrame | None
) -> LongRunFigures:
    if not point.is_steady:
        return LongRunFigures({}, views, [])
    case, seed = LongRunCase(system, point.plan, point.routing), point.place["seed"] or 0
    return long_run_figures(
        case, point.schedule, views, seed, streams, allowed_latency_s(point.system, system)
    )


def _measured_views(
    every_view: pd.DataFrame, point: PlannedPoint, replayed: Replay, players: Players | None
) -> pd.DataFrame:
    figures = replayed.experience._asdict()
    added = (players.labels() if players else {}) | {replay_column(name): figures[name] for name in figures}
    columns = list(dict.fromkeys([*_VIEW_COLUMNS.split(), *figures, *added]))
    views = every_view.assign(**added).reindex(columns=columns)
    return views[point.schedule.measured].rename_axis("view").reset_index()


def _wasted_mbit(point: PlannedPoint, evidence: Evidence) -> float:
    wire_bytes = sum(edge["wasted_bytes"] for edge in evidence.edges)
    return wire_bytes / BYTES_PER_MBIT / size_scale(point.scenario, point.system)


def _write_record(folder: Path, point: PlannedPoint, fields: dict[str, Any]) -> None:
    record = blank_point() | fields
    record["warnings"] += list(caveats.about_figures(cast(Point, record), point.precision))
    record["warnings"] += list(far_from_lru(record["hit_ratio"], record["replay_hit_ratio"]))
    del record["dir"]
    write_json(folder / "point.json", record)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    write_text(path, table.round(6).to_csv(index=False))


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if len(values) else None
