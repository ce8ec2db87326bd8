"""The page of a run or a load test."""

import shlex
from collections.abc import Iterable
from pathlib import Path

from analysis.comparing.comparison import Comparison, compare_cases
from analysis.comparing.wording import counted, listed
from analysis.report import run_details
from analysis.report.answer import Answer, Table
from analysis.report.page import Chart, Fold, Gallery, Page, Report, Text, write_page
from analysis.report.provenance import client_name, schedule_notes
from analysis.report.results import Results, run_of
from analysis.report.run_answer import leading_traces, ranked_table, run_answer, warning_lines
from analysis.report.run_figures import draw_charts
from analysis.report.tables import point_tables, write_csv, write_tables
from analysis.report.traces import trace_table
from analysis.runs.point import Point, fault_label, network_lines
from analysis.statistics.measures import QOE
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_json, read_text

_EMBED_LIMIT_BYTES = 200_000
_MOST_PAIRS = 100
_MOST_SCENARIOS = 3


def write_run_page(results: Results, out: Path) -> Report:
    """Write the page, with its figures and tables."""
    gallery = Gallery(
        out, "".join([results.axis.title, *results.axis.names, *map(results.label_of, results.cases)])
    )
    try:
        comparisons, why_not = compare_cases(results.unranked), ""
    except InputError as error:
        comparisons, why_not = [], str(error) * (len(results.series) > 1)
    parts = point_tables([point for _, point in results.points])
    write_tables(results, comparisons, parts, out / "tables")
    answer, by_group = run_answer(results), ranked_table(results, by_group=True)
    lead, charts = draw_charts(results, gallery)

    def drawn(names: str) -> list[Chart | None]:
        return [charts.get(name) for name in names.split()]

    own = parts[[point for _, point in results.points].index(results.focus_point)]
    at = results.label_of(results.focus, results.focus_point)
    folds = [
        Fold(
            "Bitrate, rebuffering and QoE",
            [
                *drawn("cdf-qoe cdf-bitrate cdf-rebuffer qoe mean-bitrate rebuffer startup switches"),
                by_group if any(case.groups for case in results.cases) else None,
            ],
        ),
        Fold("Trace by trace", [_traces(results, out / "tables" / "by-trace.csv")]),
        Fold("The server", [run_details.server_table(results)]),
        Fold("The cache", [*drawn("hit-ratio backend"), run_details.cache_table(results)]),
        Fold(
            "Checks and warnings",
            [
                *_checks(results, answer),
                *drawn("replay"),
                run_details.figures_table(results),
                run_details.players_table(results),
                run_details.checks_table(results),
            ],
        ),
        Fold("Pair by pair", _pairs(results, comparisons, why_not)),
        Fold(
            "Stalls",
            [
                *drawn("msd distribution quality bitrate"),
                run_details.spread_table(results),
                run_details.part_table("by-video", f"By video, at {at}", own["by-video"]),
            ],
        ),
        Fold("Over time", drawn("arrivals timeline player")),
        Fold(
            "Links",
            [
                _networks(results),
                *drawn("streams chunk-times"),
                run_details.part_table("calibration", f"Calibration, at {at}", own["calibration"]),
            ],
        ),
        Fold("How it was made, and how to repeat it", _provenance(results)),
    ]
    return write_page(Page(_facts(results), answer, lead, folds, gallery.warnings), out, by_group)


def _facts(results: Results) -> list[str]:
    points = [point for _, point in results.points]
    runs = [run_of(point) for point in points]
    speedups = _once(f"{point['speedup']:g}×" for point in points if point["speedup"] not in (None, 1))
    kind = "Load test" if results.is_load_test else "Simulation" if results.simulated_only else "Experiment"
    return [
        kind,
        listed(_once(run.get("scenario") for run in runs)[:3]),
        counted(len(points), "point"),
        counted(sum(point["views"] for point in points), "view"),
        listed(speedups) and f"speed-up {listed(speedups)}",
        max(run.get("created") or "" for run in runs)[:10],
    ]


def _checks(results: Results, answer: Answer) -> list[Text]:
    faults = [
        f"Planned faults at {results.label_of(case, point)}: {', '.join(map(fault_label, point['faults']))}."
        for case, point in results.points
        if point["faults"]
    ]
    warnings = [line for lines in warning_lines(results).values() for line in lines]
    return [
        Text("Why the verdict is what it is", answer.trust.details),
        Text("Warnings", [*warnings, *faults]),
    ]


def _pairs(results: Results, comparisons: list[Comparison], why_not: str) -> list[Text | Table]:
    if results.is_load_test and len(results.series) == 1:  # that more viewers fare worse is no finding
        return []
    shown = [run_details.with_short_names(results, each) for each in comparisons[:_MOST_PAIRS]]
    sentences = run_details.pair_sentences(shown)
    sentences += [f"The CSV has all {len(comparisons):,} pairs."] * (len(comparisons) > len(shown))
    return [Text("Which is better", sentences or _once([why_not])), run_details.pairs_table(results, shown)]


def _traces(results: Results, csv: Path) -> Table | None:
    csv.unlink(missing_ok=True)  # an earlier report's would be out of date
    if (found := leading_traces(results)) is None:
        return None
    write_csv(csv, found.of(QOE)[found.ranked].add_prefix("QoE of ").reset_index())
    return trace_table(found, f"QoE of these views at {results.where(results.lead.rows[0].case)}", csv.stem)


def _networks(results: Results) -> Text:
    lines = [(results.label_of(*each), network_lines(each[1]["networks"])) for each in results.points]
    return Text(
        "Networks, and what applied them", [f"{label}: {'; '.join(own)}." for label, own in lines if own]
    )


def _provenance(results: Results) -> list[Text]:
    points = [point for _, point in results.points]
    runs = {Path(point["dir"]).resolve().parent: run_of(point) for point in points}
    measured = [point for point in points if not point["simulate_only"]]
    facts = {
        "URL": _once(url for point in points for url in point["urls"] or []),
        "Provider": _once(run.get("provider") for run in runs.values() if measured),
        "Client": _once(map(client_name, measured)),
    }
    made = [f"{name}: {'; '.join(values)}." for name, values in facts.items() if values]
    made = made if results.is_load_test else [*schedule_notes(points), *made]
    scenarios = _once(
        read_text(path, limit_mb=1) for point in points if (path := _embeddable(point, "scenario.toml"))
    )
    if results.is_load_test or not measured:
        repeat = Text(
            "To repeat it",
            ["Run the command again with another --out. The same one would keep these points."],
        )
    else:
        commands = [shlex.join(["testbed", "repeat", str(home)]) for home in runs]
        repeat = Text("To repeat it", ["This deploys, plays the same views again, and destroys:"], commands)
    more = ["Each point's folder has its own. These are the first."] * (len(scenarios) > _MOST_SCENARIOS)
    return [
        Text("How it was made", made, _once(run.get("command") for run in runs.values())),
        repeat,
        Text("Scenario", more, scenarios[:_MOST_SCENARIOS]),
        Text(
            "Versions", code=_once(["\n".join(f"{name}: {version}" for name, version in _versions(points))])
        ),
    ]


def _once(texts: Iterable[str | None]) -> list[str]:
    return list(dict.fromkeys(filter(None, texts)))


def _embeddable(point: Point, name: str) -> Path | None:
    path = Path(point["dir"]) / name
    return path if path.exists() and path.stat().st_size <= _EMBED_LIMIT_BYTES else None


def _versions(points: list[Point]) -> list[tuple[str, str]]:
    """A resumed run may have used two versions of something. Then both are shown."""
    stored = (
        read_json(path, limit_mb=1) for point in points if (path := _embeddable(point, "versions.json"))
    )
    return list(
        dict.fromkeys(
            (name, str(version)) for own in stored for name, version in own.items() if name != "format"
        )
    )
