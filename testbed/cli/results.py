"""`analyze`, and the table of points that several commands print."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimizer.inputs.errors import InputError
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, show, table
from testbed.cli.terminal import was_warned_of
from testbed.progress import warn

if TYPE_CHECKING:
    from analysis.result_file import Options

_FIGURES = {
    "views": "views",
    "failed": "failed_views",
    "measured": "measured_s",
    "95% interval": "ci95_s",
    "steady": "steady_s",
    "replay": "replay_s",
    "estimate": "estimate_s",
    "bound": "bound_s",
    "paper bound": "paper_bound_s",
    "Mbit/s": "mean_bitrate_mbps",
    "valid": "valid",
}
_SIMULATED_FIGURES = {
    "views": "views",
    "these views": "replay_s",
    "long run": "simulated_s",
    "95% interval": "simulated_ci95_s",
    "estimate": "estimate_s",
    "bound": "bound_s",
    "paper bound": "paper_bound_s",
    "Mbit/s": "replay_bitrate_mbps",
}
_PLAYER_FIGURES = {  # measured, and simulated
    "rebuffer": ("mean_rebuffer_s", "replay_rebuffer_s"),
    "start-up": ("mean_startup_delay_s", "replay_startup_delay_s"),
    "switches": ("mean_switches", "replay_switches"),
    "QoE": ("qoe", "replay_qoe"),
}
_FILE_FIGURES = {
    "views": "views",
    "failed views": "failed_views",
    "mean stall (s)": "msd_s",
    "  95% interval": "ci95_s",
    "stall probability": "stall_probability",
    "median stall (s)": "p50_s",
    "95th percentile (s)": "p95_s",
    "longest (s)": "max_s",
    "stalls per view": "mean_stalls",
    "start-up delay (s)": "mean_startup_delay_s",
    "rebuffering (s)": "mean_rebuffer_s",
    "bitrate (Mbit/s)": "mean_bitrate_mbps",
    "switches per view": "mean_switches",
    "QoE": "qoe",
    "estimate (s)": "estimate_s",
    "bound (s)": "bound_s",
    "paper's bound (s)": "paper_bound_s",
    "highest load": "max_load",
}


def _flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def analyze(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A run folder, a JTL or a segment CSV.")],
    segment_s: Annotated[float | None, _flag("T", "Seconds that a segment plays.")] = None,
    startup_s: Annotated[
        float | None, _flag("D", "Seconds until play is due. Default: one segment's.")
    ] = None,
    startup_segments: Annotated[int | None, _flag("N", "Play starts when N segments are in.")] = None,
    timestamps: Annotated[
        str | None, _flag("start|end", "What a JTL's timeStamp is, if it can't be told.")
    ] = None,
    speedup: Annotated[float | None, _flag("S", "The file's times ran S times faster than playback.")] = None,
    min_segments: Annotated[int | None, _flag("N", "Only views with fewer segments were cut short.")] = None,
    scenario: Annotated[
        Path | None, _flag("FILE", "Gives T, D and the system for --plan.", "--scenario", "-s")
    ] = None,
    plan: Annotated[Path | None, _flag("FILE", "Add this plan's analytical figures.")] = None,
    rate: Annotated[
        float | None, _flag("X", "Requests per second for one video, for --plan.", "--lambda")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Work out stalls from a run folder, a JMeter result file or a player's segment CSV."""
    from analysis.frames import refuse_options
    from analysis.result_file import Options
    from analysis.runs.folder import read_points

    options = Options(segment_s, startup_s, startup_segments, timestamps, speedup, min_segments)
    if rate is not None and plan is None:
        raise InputError("--lambda is for the analytical figures. Give --plan as well.")
    if path.is_dir():
        refuse_options(path, options)
        if plan is not None:
            raise InputError(
                f"--plan is for a file. The points in {path} have their analytical figures already."
            )
        if scenario is not None:
            warn(f"--scenario has no effect: each point in {path} is read with the scenario of its own run.")
        show_points(read_points(path), as_json)
        return
    result = _analyze_file(path, options, scenario or (DEFAULT_SCENARIO if plan else None), plan, rate)
    for warning in result["warnings"]:
        warn(warning)
    show(result, _file_table(result), as_json)


def _analyze_file(
    path: Path, options: "Options", scenario: Path | None, plan: Path | None, rate: float | None
) -> dict[str, Any]:
    from analysis.result_file import analyse_file
    from testbed.hosts.resources import keep_freed_memory

    keep_freed_memory(512)
    if scenario is None:
        return analyse_file(path, options).summary()

    from analysis.beside_model import beside_model
    from optimizer.model.planfile import load_plan
    from testbed.content.system import build_system
    from testbed.scenario import load_scenario

    system = build_system(load_scenario(scenario))
    system = system if rate is None else system.at_rate(rate)
    return beside_model(path, options, system, load_plan(plan, system) if plan else None)


def _file_table(result: dict[str, Any]) -> str:
    shown = {**result, "ci95_s": _interval(result["ci95_s"])}
    rows = [[title, shown[key]] for title, key in _FILE_FIGURES.items() if key in shown]
    if result["startup_segments"]:
        start = f"Play starts when {result['startup_segments']} segments are in."
    else:
        start = f"Play is due {result['startup_s']:g} s after a view's first request."
    failures = [f"{count} failed: {reason}" for reason, count in result["failures"].items()]
    return "\n".join([table(["figure", "value"], rows), "", start, *failures])


def show_points(points: Sequence[Mapping[str, Any]], as_json: bool) -> None:
    """Print any points as a command's result."""
    show(points, points_table(points), as_json)


def points_table(points: Sequence[Mapping[str, Any]]) -> str:
    """One row for each point, and then the points' warnings. An invalid point's first one says why."""
    simulated = all(point.get("simulate_only") for point in points)
    places = _places(points)
    figures = _SIMULATED_FIGURES if simulated else _FIGURES
    if any(point.get("experience") for point in points):  # the model says nothing of players
        figures = {name: key for name, key in figures.items() if any(p.get(key) is not None for p in points)}
        figures |= {name: keys[simulated] for name, keys in _PLAYER_FIGURES.items()}
    rows = [
        [*place.values(), *(_figure(point, key) for key in figures.values())]
        for place, point in zip(places, points, strict=True)
    ]
    warnings = [
        f"{'warning' if point['valid'] or number else 'NOT VALID'}: {_place_text(place)}: {warning}"
        for place, point in zip(places, points, strict=True)
        for number, warning in enumerate(point["warnings"])
        if not was_warned_of(warning)
    ]
    title = f"{'Simulated mean' if simulated else 'Mean'} stall per view, in playback seconds"
    return "\n\n".join(filter(None, [title, table([*places[0], *figures], rows), "\n".join(warnings)]))


def _places(points: Sequence[Mapping[str, Any]]) -> list[dict[str, str]]:
    """Each point's value on every axis, as text. The seed is shown only if there are several."""
    from analysis.runs.point import value_text

    varied = dict.fromkeys(key for point in points for key in point.get("vary", {}))
    several_seeds = len({point.get("seed") for point in points}) > 1
    return [
        {
            "lambda": f"{point['lambda']:g}",
            "policy": point.get("plan") or point["policy"],
            "routing": point["routing"],
            **{key: value_text(point["vary"].get(key, "-")) for key in varied},
            **({"seed": str(point["seed"])} if several_seeds else {}),
        }
        for point in points
    ]


def _place_text(place: dict[str, str]) -> str:
    return ", ".join(
        text if axis in ("policy", "routing") else f"{axis} {text}" for axis, text in place.items()
    )


def _figure(point: Mapping[str, Any], key: str) -> Any:
    if key == "steady_s" and point.get("departs_from_replay"):
        return "withdrawn"
    return _interval(point.get(key)) if key.endswith("ci95_s") else point.get(key)


def _interval(ends: Sequence[float] | None) -> str | None:
    return f"{ends[0]:.3f} to {ends[1]:.3f}" if ends else None


COMMANDS: list[Callable[..., None]] = [analyze]
