"""The long-run mean stall from a short run, with the replay as a control variate.

A short run's mean is off mostly because its schedule was lucky or unlucky. The replay shares that luck, and
its own long-run mean is known from a long simulation, so the luck can be taken out. Both are made at the
rates that the run's links achieved, as a link that is a little slow adds much stall in the long run.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.statistics.comparison import Sample, pooled
from analysis.statistics.measures import STALL, TAILS
from optimizer.model.system import Floats
from optimizer.schedule import Schedule
from optimizer.short_run.reference import LongRunCase, Reference, reference
from optimizer.simulation.growth import NoLongRunError
from optimizer.simulation.simulator import Simulator

_FIELDS = "simulated_s simulated_ci95_s simulated_bitrate_mbps steady_s steady_ci95_s steady_batches_s"


@dataclass(frozen=True, eq=False)
class LongRunFigures:
    """What a point can say of the long run."""

    fields: dict[str, Any]  # for point.json
    views: pd.DataFrame  # those that were given, with the column `achieved_replay_s`
    warnings: list[str]


def long_run_figures(
    case: LongRunCase,
    schedule: Schedule,
    views: pd.DataFrame,
    seed: int,
    streams: pd.DataFrame | None = None,
    latency_s: Floats | None = None,
    simulated: Reference | None = None,
) -> LongRunFigures:
    """The long-run figures of a point of Poisson views with no faults.

    `case` has the links as calibrated, `views` is the point's views.csv and `streams` its streams.csv, whose
    achieved rates leave out `latency_s` for each chunk. `simulated` is the case's long run, if it is at hand.
    """
    stall_s: Floats = np.where(views["failed"], np.nan, views["stall_s"].astype(float))
    replay_s, achieved = views["replay_s"].to_numpy(float), case
    if not (np.isfinite(stall_s).any() or views["failed"].any()):  # only simulated
        stall_s = replay_s
    played = np.isfinite(stall_s - replay_s)
    if streams is not None and played.any():
        corrected = _at_achieved_rates(case, streams, latency_s)
        corrected_s = Simulator(*corrected).play(schedule)[0][views["view"].to_numpy(int)]
        # The meters can be wrong too, so they are believed only where they explain the stalls better.
        if np.square(stall_s - corrected_s)[played].sum() < np.square(stall_s - replay_s)[played].sum():
            achieved, replay_s = corrected, corrected_s
    fields: dict[str, Any] = dict.fromkeys(_FIELDS.split())
    fields["departs_from_replay"] = bool(played.any()) and departs(
        stall_s[played].mean(), replay_s[played].mean()
    )
    figures = LongRunFigures(fields, views.assign(achieved_replay_s=replay_s), [])
    try:
        simulated = simulated or reference(case, len(views), seed)
        fields |= _simulated_fields(simulated)
        batches_s = simulated.batches_s if achieved is case else simulated.batches_on(achieved)
    except NoLongRunError as error:
        return replace(figures, warnings=[f"There is no long-run figure on the links as measured. {error}"])
    if (steady := pooled([Sample(stall_s, replay_s, batches_s)])) and steady.long_run and steady.ci95:
        fields.update(
            steady_s=steady.value, steady_ci95_s=list(steady.ci95), steady_batches_s=batches_s.tolist()
        )
    return figures


def departs(measured_s: float, replay_s: float) -> bool:
    """Whether a measured mean stall is too far from its replay for the simulator to speak for the testbed."""
    return not STALL.agrees(measured_s, replay_s)


def _simulated_fields(simulated: Reference) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "simulated_views": len(simulated.settled_s),
        "simulated_s": simulated.msd_s,
        "simulated_ci95_s": simulated.ci95_s and list(simulated.ci95_s),
        "simulated_bitrate_mbps": simulated.mean_bitrate_mbps,
        "simulated_batches": {name: of.tolist() for name, of in simulated.player_batches.items()} or None,
    }
    views = pd.DataFrame({STALL.column: simulated.settled_s, **simulated.player_figures}, copy=False)
    for tail in TAILS:
        if tail.column in views:
            interval = tail.interval(views)
            fields[tail.long_run_key] = tail.of(views)
            fields[tail.long_run_interval_key] = interval and list(interval)
    return fields


def _at_achieved_rates(case: LongRunCase, streams: pd.DataFrame, latency_s: Floats | None) -> LongRunCase:
    """The case with each server's link at the rate that its streams achieved, weighted by their bytes."""
    system, timed = case.system, streams[(streams["achieved_mbps"] > 0) & (streams["bytes"] > 0)]
    server, sent = timed["server"].to_numpy(int), timed["bytes"].to_numpy(float)
    shares = case.plan.stream_weights[server, timed["stream"].to_numpy(int)]
    link_s = np.bincount(server, sent * shares / timed["achieved_mbps"].to_numpy(float), system.servers)
    is_known = link_s > 0
    link_mbps = np.bincount(server, sent, system.servers) / np.where(is_known, link_s, 1)
    achieved = replace(
        system,
        link_mbps=np.where(is_known, link_mbps, system.link_mbps),
        latency_s=np.where(is_known, 0.0 if latency_s is None else latency_s, system.latency_s),
        overhead_s_per_mbit=np.where(is_known, 0.0, system.overhead_s_per_mbit),
    )
    return case._replace(system=achieved)
