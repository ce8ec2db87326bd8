"""`analyze` and `report`, and the table of points that several commands print."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimizer.inputs.errors import InputError
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption, show, table
from testbed.progress import warn

if TYPE_CHECKING:
    from analysis.result_file import Options

_FIGURES = {
    "steady": "steady_s",
    "replay": "replay_s",
    "estimate": "estimate_s",
    "bound": "bound_s",
    "paper bound": "paper_bound_s",
    "Mbit/s": "mean_bitrate_mbps",
    "valid": "valid",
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
        points = read_points(path)
        show(points, points_table(points), as_json)
        return
    result = _analyze_file(path, options, scenario or (DEFAULT_SCENARIO if plan else None), plan, rate)
    for warning in result["warnings"]:
        warn(warning)
    show(result, _file_table(result), as_json)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or one point's folder.")],
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Write a run's report.html, with its figures as SVG, PDF and PNG and its tables as CSV."""
    from analysis.report import write_report
    from analysis.report.verdict import judge
    from analysis.runs.folder import read_points

    page = write_report(folder).absolute()
    verdict = judge(read_points(folder))
    paths = {"report": str(page), **{name: str(page.with_name(name)) for name in ("figures", "tables")}}
    lines = [verdict.headline, *verdict.reasons, "", f"Report: {page}"]
    show({**paths, "verdict": verdict.headline}, "\n".join(lines), as_json)


def _analyze_file(
    path: Path, options: "Options", scenario: Path | None, plan: Path | None, rate: float | None
) -> dict[str, Any]:
    from analysis.result_file import analyse_file
    from testbed.hosts.allocator import keep_freed_memory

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


def points_table(points: Sequence[Mapping[str, Any]]) -> str:
    """One row for each point, and then the points' warnings. An invalid point's first one says why."""
    headers = ["lambda", "policy", "routing", "views", "failed", "measured", "95% interval", *_FIGURES]
    rows = [
        [
            f"{point['lambda']:g}",
            *(point[key] for key in ("policy", "routing", "views", "failed_views", "measured_s")),
            _interval(point.get("ci95_s")),
            *(point.get(key) for key in _FIGURES.values()),
        ]
        for point in points
    ]
    warnings = [
        f"{'warning' if point['valid'] or place else 'NOT VALID'}: "
        f"lambda {point['lambda']:g}, {point['policy']}, {point['routing']}: {warning}"
        for point in points
        for place, warning in enumerate(point["warnings"])
    ]
    parts = ["Mean stall per view, in playback seconds", table(headers, rows), "\n".join(warnings)]
    return "\n\n".join(filter(None, parts))


def _interval(ends: Sequence[float] | None) -> str | None:
    return f"{ends[0]:.3f} to {ends[1]:.3f}" if ends else None


COMMANDS: list[Callable[..., None]] = [analyze, report]
