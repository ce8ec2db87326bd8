"""`analyze`, and the one shape in which every command prints a result."""

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimizer.inputs.errors import InputError
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, flag, show, table
from testbed.cli.terminal import was_warned_of
from testbed.progress import warn

if TYPE_CHECKING:
    from analysis.report.answer import Answer, Table
    from analysis.result_file import Options
    from analysis.runs.capacity import Design
    from analysis.runs.point import Point

_WIDTH = 100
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


def analyze(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A run folder, a JTL or a segment CSV.")],
    segment_s: Annotated[float | None, flag("T", "Seconds that a segment plays.")] = None,
    startup_s: Annotated[
        float | None, flag("D", "Seconds until play is due. Default: one segment's.")
    ] = None,
    startup_segments: Annotated[int | None, flag("N", "Play starts when N segments are in.")] = None,
    timestamps: Annotated[
        str | None, flag("start|end", "What a JTL's timeStamp is, if it can't be told.")
    ] = None,
    speedup: Annotated[float | None, flag("S", "The file's times ran S times faster than playback.")] = None,
    min_segments: Annotated[int | None, flag("N", "Only views with fewer segments were cut short.")] = None,
    scenario: Annotated[
        Path | None, flag("FILE", "Gives T, D and the system for --plan.", "--scenario", "-s")
    ] = None,
    plan: Annotated[Path | None, flag("FILE", "Add this plan's analytical figures.")] = None,
    rate: Annotated[
        float | None, flag("X", "Requests per second for one video, for --plan.", "--lambda")
    ] = None,
    details: Annotated[
        bool, typer.Option("--details", help="For a run folder: every figure and check.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Work out stalls from a run folder, a JMeter result file or a player's segment CSV."""
    from analysis.frames import refuse_options
    from analysis.result_file import Options
    from analysis.runs.capacity import CAPACITY_FILE, read_capacity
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
        if (path / CAPACITY_FILE).exists():
            show_capacity(read_capacity(path)[0], as_json)
        else:
            show_points(read_points(path), as_json, details)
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
    too_few = filter(None, [result["why_no_interval"]])
    failures = [f"{count} failed: {reason}" for reason, count in result["failures"].items()]
    return "\n".join([table(["figure", "value"], rows), "", start, *too_few, *failures])


def show_points(points: Sequence["Point"], as_json: bool, details: bool = False) -> None:
    """Print the points of any run or load test as a command's result."""
    show(points, "" if as_json else points_table(points, details), as_json)


def points_table(points: Sequence["Point"], details: bool = False) -> str:
    """Any warning that has not been shown yet, and then the answer."""
    from analysis.comparing.cases import cases_of
    from analysis.report import run_details
    from analysis.report.results import Results
    from analysis.report.run_answer import ranked_table, run_answer, warning_lines

    results = Results(cases_of(points))
    answer = run_answer(results)
    warnings = [
        line
        for warning, lines in warning_lines(results).items()
        if not was_warned_of(warning)
        for line in lines
    ]
    parts = ["\n".join(warnings)]
    if details:
        makers = (
            run_details.figures_table,
            run_details.players_table,
            run_details.spread_table,
            run_details.cache_table,
            run_details.server_table,
            run_details.checks_table,
        )
        parts += [*(table_text(make(results)) for make in makers), "\n".join(answer.trust.details)]
        answer = replace(answer, table=ranked_table(results, by_group=True))
    return "\n\n".join(filter(None, [*parts, answer_text(answer)]))


def show_capacity(designs: Sequence["Design"], as_json: bool) -> None:
    """Print the designs of a capacity search as a command's result."""
    from analysis.report.capacity import Search, capacity_answer

    answer = capacity_answer(Search(designs))
    for warning in answer.trust.details:
        warn(warning)
    show(designs, answer_text(answer), as_json)


def answer_text(answer: "Answer") -> str:
    """The table comes first, since in a terminal it is the last lines that are seen."""
    return f"{table_text(answer.table)}\n\n{answer_lines(answer)}"


def answer_lines(answer: "Answer") -> str:
    """The answer in words, and whether to trust it."""
    paragraphs = (f"{answer.sentence} {answer.more}", f"{answer.trust.lead} {answer.trust.rest}")
    return "\n".join(map(_wrapped, paragraphs))


def table_text(shown: "Table") -> str:
    """With its title above it, and its note and key below. One with no rows is nothing."""
    if not shown.rows:
        return ""
    rows = [[*row.cells, row.flaw.upper()] for row in shown.rows]
    key = [f"{short}: {full}" for short, full in shown.key.items()]
    parts = [shown.title, table([*shown.headers, ""], rows), _wrapped(shown.note), *key]
    return "\n".join(filter(None, parts))


def _wrapped(text: str) -> str:
    """A value stays with its name and its unit."""
    glued = re.sub(r" (?==|s\b|Mbit)|(?<==) ", "\0", text.strip())
    return textwrap.fill(glued, _WIDTH, break_long_words=False, break_on_hyphens=False).replace("\0", " ")


def _interval(ends: Sequence[float] | None) -> str | None:
    return f"{ends[0]:.3f} to {ends[1]:.3f}" if ends else None


COMMANDS: list[Callable[..., None]] = [analyze]
