"""`compare` and `report`: the answers that finished runs give."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, show, table
from testbed.progress import warn

if TYPE_CHECKING:
    from analysis.comparing.comparison import Comparison

_Folders = Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders, or points' folders.")]
_Unused = Annotated[Path, typer.Option("--scenario", "-s", hidden=True)]
_MOST_SENTENCES = 12


def compare(folders: _Folders, scenario: _Unused = DEFAULT_SCENARIO, as_json: JsonOption = False) -> None:
    """Say which points are better, and by how much.

    Points at the same lambda are compared in pairs, and seeds are pooled.
    """
    from analysis.comparing.cases import read_cases
    from analysis.comparing.comparison import compare_cases, with_groups

    _note_unused(scenario)
    cases = read_cases(folders)
    comparisons = compare_cases(cases)
    compared = {case for each in comparisons for case in (each.a, each.b)}
    if alone := [case.label for case in cases if case not in compared]:
        warn(f"left out, as no other point can be compared with them: {'; '.join(alone)}.")
    rows = with_groups(comparisons)
    text = "\n\n".join([_heading(rows), _differences_table(rows), findings(rows)])
    show([each.record() for each in comparisons], text, as_json)


def report(
    folders: _Folders,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where to write it. Default: the run's folder, or ./report for several."
        ),
    ] = None,
    x: Annotated[
        str | None,
        typer.Option(
            "--x", metavar="KEY", help="The figures' axis: lambda, policy, routing or a scenario key."
        ),
    ] = None,
    scenario: _Unused = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Write report.html for runs, with figures as SVG, PDF and PNG, and tables as CSV and LaTeX."""
    from analysis.report.page import write_page

    _note_unused(scenario)
    written = write_page(folders, out, x)
    for warning in written.warnings:
        warn(warning)
    page, verdict = written.page.absolute(), written.verdict
    paths = {"report": str(page), **{name: str(page.with_name(name)) for name in ("figures", "tables")}}
    parts = ["\n".join([verdict.headline, *verdict.reasons]), findings(written.comparisons, _MOST_SENTENCES)]
    text = "\n\n".join(filter(None, [*parts, f"Report: {page}"]))
    show({**paths, "verdict": verdict.headline, "reasons": verdict.reasons}, text, as_json)


def findings(comparisons: Sequence["Comparison"], most: int | None = None) -> str:
    """A sentence for each pair, or for the first `most` of them."""
    lines = [f"At {each.where}: {each.sentence}" for each in comparisons[:most]]
    if len(lines) < len(comparisons):
        lines.append(f"`testbed compare` has the other {len(comparisons) - len(lines)} pairs.")
    return "\n".join(lines)


def _note_unused(scenario: Path) -> None:
    if scenario != DEFAULT_SCENARIO:
        warn(f"{scenario} is not read, as each point's folder has its own scenario.")


def _heading(comparisons: Sequence["Comparison"]) -> str:
    simulated = all(each.a.summary["simulate_only"] for each in comparisons)
    return f"{'Simulated differences' if simulated else 'Differences'}, as a − b, with 95% intervals"


def _differences_table(comparisons: Sequence["Comparison"]) -> str:
    from analysis.comparing.wording import figure_text

    measures = list(dict.fromkeys(measure for each in comparisons for measure in each.differences))
    rows = []
    for each in comparisons:
        gaps = [each.differences.get(measure) for measure in measures]
        cells = [
            gap and f"{figure_text(gap.value)} ({' to '.join(map(figure_text, gap.ci95))})" for gap in gaps
        ]
        rows.append([each.where, *each.names, *cells])
    return table(["at", "a", "b", *(measure.title for measure in measures)], rows)


COMMANDS: list[Callable[..., None]] = [compare, report]
