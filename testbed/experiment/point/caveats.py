"""What a reader of a point's figures must be told, though the testbed itself kept up."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from analysis.runs.point import Point, UnmetLatency, has_players
from analysis.statistics.measures import BITRATE, STALL, STARTUP, TYPICAL, Measure, replay_column
from optimizer.model.system import Floats, System
from optimizer.short_run.precision import NARROW_ENOUGH_S

_MET_SHARE = 0.8
_LEAST_LATENCY_S = 0.001


def unmet_latency(declared: System, found: System) -> list[UnmetLatency]:
    """The servers whose latency is well below what the scenario declares."""
    return [
        {
            "server": server,
            "declared_s": float(declared.latency_s[server]),
            "found_s": float(found.latency_s[server]),
        }
        for server in _short_of(declared.latency_s, found.latency_s, _LEAST_LATENCY_S)
    ]


def unmet_links(declared: System, found: System) -> Iterator[str]:
    """A sentence for each property of the links that the scenario declares, and calibration did not find."""
    properties = {
        "latency_ms": (declared.latency_s * 1000, found.latency_s * 1000, _LEAST_LATENCY_S * 1000, " ms"),
        "overhead_s_per_mbit": (
            declared.overhead_s_per_mbit,
            np.maximum(found.overhead_s_per_mbit + 1 / found.link_mbps - 1 / declared.link_mbps, 0),
            0,
            " s",
        ),
        "random_share": (declared.random_share, found.random_share, 0.05, ""),
    }
    for key, (wanted, got, least, unit) in properties.items():
        if servers := _short_of(wanted, got, least):
            worst = max(servers, key=lambda server: wanted[server] - got[server])
            others = f" and {len(servers) - 1} more" if len(servers) > 1 else ""
            cure = "use hosts that are that far apart, or set the servers' network.delay_ms"
            yield (
                f"The scenario declares {key} of {wanted[worst]:.3g}{unit} for cache-{worst}{others}, and "
                f"calibration found {round(got[worst], 0 if key == 'latency_ms' else 4):g}{unit}. That key "
                "shapes the plan but not the links, so these figures are for links without it. To have it, "
                f"{cure if key == 'latency_ms' else 'use hosts whose links have it'}. "
                "`run --simulate-only` takes the links as declared."
            )


def about_figures(point: Point, precision: float | None) -> Iterator[str]:
    """Where the point's figures disagree among themselves, or fall short of what was asked."""
    yield from _gap(point)
    yield from _other_gaps(point)
    yield from _untypical(point)
    yield from _too_short(point)
    yield from _imprecise(point, precision)


def _gap(point: Point) -> Iterator[str]:
    measured_s, replay_s = point["measured_s"], point["replay_s"]
    if measured_s is None or replay_s is None:
        return
    if point["departs_from_replay"] or _is_notable(STALL, measured_s, replay_s):
        withdrawn = (
            " The simulator does not describe this point, so it makes no claim about the long run."
            if point["departs_from_replay"]
            else ""
        )
        yield (
            f"The measured stall of {measured_s:.3g} s differs from the {replay_s:.3g} s of its replay, "
            f"which played the same views in the simulator.{withdrawn}"
        )


def _other_gaps(point: Point) -> Iterator[str]:
    fields: dict[str, Any] = dict(point)
    for measure in (BITRATE, STARTUP) if has_players(point) and not point["simulate_only"] else ():
        measured, replayed = fields[measure.key], fields[replay_column(measure.column)]
        if measured is not None and replayed and _is_notable(measure, measured, replayed):
            yield (
                f"The measured {measure.noun} of {measure.text(measured)} differs from the "
                f"{measure.text(replayed)} of its replay. A lower speed-up may close the gap."
            )


def _is_notable(measure: Measure, measured: float, replayed: float) -> bool:
    return measure.notable is not None and not measure.notable.allows(measured, replayed)


def _untypical(point: Point) -> Iterator[str]:
    """The schedule's luck may have moved the point's mean far from the long run's."""
    replay_s, simulated_s = point["replay_s"], point["simulated_s"]
    if replay_s is None or simulated_s is None or TYPICAL.allows(replay_s, simulated_s):
        return
    quote = "" if point["departs_from_replay"] else " Quote the long-run figure, not their own mean."
    cure = (
        "The schedule is not balanced for this point: it was chosen for others, or the views are too few. "
        "Run all the points together in a new folder, or with more --views."
        if point["schedule"] == "balanced"
        else f"{'Or run' if quote else 'Run'} again with --schedule balanced or more --views."
    )
    yield (
        f"These views are far from typical: they replay to {replay_s:.3g} s, where the long run has "
        f"{simulated_s:.3g} s.{quote} {cure}"
    )


def _too_short(point: Point) -> Iterator[str]:
    """Queues near full load settle slowly, and a short run's own interval can't know what it has not seen."""
    own, steady = point["ci95_s"], point["steady_ci95_s"]
    if point["valid"] and own and steady and not (own[0] <= steady[1] and steady[0] <= own[1]):
        yield (
            f"Too few views for this load: their interval misses the steady-state {point['steady_s']:.3g} s. "
            "Quote that figure, or raise --views and --warmup."
        )


def _imprecise(point: Point, precision: float | None) -> Iterator[str]:
    interval, stall_s = point["steady_ci95_s"], point["steady_s"]
    if not precision:
        return
    asked = f"{100 * precision:g}%"
    if not interval or stall_s is None:
        yield f"There is no long-run interval, so the precision of {asked} that was asked for is not met."
    elif (half_width_s := (interval[1] - interval[0]) / 2) > max(precision * stall_s, NARROW_ENOUGH_S):
        width = f"{100 * half_width_s / stall_s:.2g}%" if half_width_s < stall_s else f"{half_width_s:.2g} s"
        yield (
            f"The long-run interval is ±{width}, which is wider than the {asked} asked for. "
            "More seeds would narrow it."
        )


def _short_of(declared: Floats, found: Floats, least: float) -> list[int]:
    return np.flatnonzero((found < _MET_SHARE * declared) & (declared - found > least)).tolist()
