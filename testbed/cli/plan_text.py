"""A plan and its figures, for a person to read."""

from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np

from optimizer.analytic.hit_ratio import estimate_hit_ratio
from optimizer.analytic.prediction import Prediction, predict
from optimizer.model.load import max_load, stream_loads
from optimizer.model.plan import Plan, mean_bitrate_mbps, quality_mix
from optimizer.model.system import System
from optimizer.routing.rules import PLAN_ROUTING, follows_plan
from testbed.cli.common import table
from testbed.progress import warn

PLAYER_LINES = {
    "mean_rebuffer_s": ("rebuffering", "s"),
    "mean_startup_delay_s": ("start-up", "s"),
    "mean_switches": ("switches", ""),
    "qoe": ("QoE", ""),
}
_LINES = {
    "estimate_s": ("mean stall, estimated", "s"),
    "simulated_s": ("mean stall, simulated", "s"),
    "bound_s": ("upper bound", "s"),
    "paper_bound_s": ("the paper's bound", "s"),
    "estimate_hit_ratio": ("hit ratio, estimated", ""),
    "max_load": ("highest load", ""),
    "mean_bitrate_mbps": ("mean bitrate", "Mbit/s"),
    **PLAYER_LINES,
    "objective": ("objective", ""),
}


def figures(system: System, plan: Plan, routing: str = PLAN_ROUTING, views: int = 0) -> dict[str, Any]:
    """The model's figures. Where it does not apply, as under another routing, `views` are simulated."""
    if follows_plan(routing) and not beyond_the_model(system):
        return asdict(predict(system, plan))
    from optimizer.simulation.growth import NoLongRunError
    from optimizer.simulation.long_run import simulate

    known = asdict(
        Prediction(None, None, None, max_load(system, plan), mean_bitrate_mbps(system, plan), None)
    )
    if system.proxy:
        known["estimate_hit_ratio"] = estimate_hit_ratio(system, plan)
    try:
        simulated = simulate(system, plan, views, routing) if system.mean_rate_per_s and views else None
    except NoLongRunError as error:
        simulated = None
        warn(str(error))
    if simulated is None:
        return {**known, "simulated_s": None, "ci95_s": None}
    found = {"simulated_s": simulated.msd_s, "ci95_s": simulated.ci95_s}
    if system.has_players:
        found |= {name: getattr(simulated, name) for name in ("mean_bitrate_mbps", *PLAYER_LINES)}
    return known | found


def beyond_the_model(system: System) -> str | None:
    """Why the estimate and the bounds do not apply to this system, if they do not."""
    causes = {
        "viewers have players": system.has_players,
        "a link follows a trace": any(system.rate_traces),
        "the edges have a proxy": system.proxy,
    }
    if not (cause := next(filter(causes.get, causes), None)):
        return None
    return f"The model gives no estimate or bound, as {cause}. `testbed simulate` gives the stall."


def describe_figures(figures: dict[str, Any]) -> str:
    lines = []
    for key, (name, unit) in _LINES.items():
        if figures.get(key) is not None:
            lines.append(f"{name:<23}{figures[key]:,.3f} {unit}".rstrip())
    return "\n".join(lines)


def describe(system: System, plan: Plan) -> str:
    """Each server's live streams with their throttles and loads, then the quality mix."""
    loads = stream_loads(system, plan)
    streams = [
        row for server in range(system.servers) for row in _server_rows(system, plan, server, loads[server])
    ]
    mix = [
        (quality, f"{bitrate:g}", f"{share:.1%}")
        for quality, (bitrate, share) in enumerate(
            zip(system.bitrates_mbps, quality_mix(system, plan), strict=True)
        )
    ]
    return "\n\n".join(
        [
            f"Policy {plan.policy}, at lambda = {system.mean_rate_per_s:g}",
            table(["server", "live streams", "throttle, Mbit/s each", "load", "qualities"], streams),
            table(["quality", "Mbit/s", "share of views"], mix),
        ]
    )


def _server_rows(system: System, plan: Plan, server: int, loads: np.ndarray) -> list[tuple[object, ...]]:
    """One row for each run of streams that look alike."""
    watched = quality_mix(system, plan) > 0
    cells = [
        (
            f"{plan.stream_weights[server, stream] * system.link_mbps[server]:.1f}",
            f"{loads[stream]:.3f}",
            " ".join(map(str, np.flatnonzero(plan.stream_choice[server, :, stream] * watched))),
        )
        for stream in np.flatnonzero(plan.stream_weights[server])
    ]
    return [
        (server, f"{len(list(run))} of {system.streams[server]}", *alike) for alike, run in groupby(cells)
    ]
