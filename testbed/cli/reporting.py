"""`compare` and `report`: the answers that finished runs give."""

import gc
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, show
from testbed.cli.results import answer_lines, answer_text, table_text
from testbed.progress import step, warn

_Folders = Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders, or points' folders.")]
_Unused = Annotated[Path, typer.Option("--scenario", "-s", hidden=True)]


def compare(
    folders: _Folders,
    pairs: Annotated[bool, typer.Option("--pairs", help="Also show the differences of every pair.")] = False,
    scenario: _Unused = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Say which points are better, and by how much.

    Points at the same load are ranked, and seeds are pooled. --json gives the pairs.
    """
    from analysis.comparing.cases import read_cases
    from analysis.comparing.comparison import compare_cases, find_pairs
    from analysis.report.results import Results
    from analysis.report.run_answer import run_answer
    from analysis.report.run_details import pair_sentences, pairs_table, with_short_names

    _note_unused(scenario)
    cases = read_cases(folders)
    found = find_pairs(cases)
    compared = {case for pair in found for case in pair}
    if alone := [case.label for case in cases if case not in compared]:
        warn(f"left out, as no other point can be compared with them: {'; '.join(alone)}.")
    if as_json:
        show([each.record() for each in compare_cases(cases)], "", as_json)
        return
    results, parts = Results(cases), []
    if pairs or len(found) == 1:
        comparisons = [with_short_names(results, each) for each in compare_cases(cases)]
        parts += [table_text(pairs_table(results, comparisons))] * pairs
        parts += ["\n".join(pair_sentences(comparisons))]
    print("\n\n".join([*parts, answer_text(run_answer(results))]))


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
    _note_unused(scenario)
    gc.disable()  # little of what it imports and draws is garbage, and looking for that is slow
    with step("Writing the report"):
        from analysis.report import make_report

        written = make_report(folders, out, x)
    gc.freeze()
    for warning in written.warnings:
        warn(warning)
    page, answer = written.page.absolute(), written.answer
    paths = {"report": str(page), **{name: str(page.with_name(name)) for name in ("figures", "tables")}}
    found = {"answer": answer.sentence, "verdict": answer.trust.headline, "reasons": answer.trust.details}
    show(paths | found, f"{answer_lines(answer)}\n\nReport: {page}", as_json)


def _note_unused(scenario: Path) -> None:
    if scenario != DEFAULT_SCENARIO:
        warn(f"{scenario} is not read, as each point's folder has its own scenario.")


COMMANDS: list[Callable[..., None]] = [compare, report]
