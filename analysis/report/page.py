"""Putting the report's page together."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from analysis.comparing.cases import Case, long_run
from analysis.comparing.comparison import Comparison, with_groups
from analysis.comparing.measures import MEASURES
from analysis.comparing.wording import figure_text, listed
from analysis.fonts import families_for
from analysis.report.charts import data_url, draw_charts
from analysis.report.provenance import client_name, schedule_notes
from analysis.report.results import Results, point_name, run_of, viewer_parts
from analysis.report.tables import point_tables, write_tables
from analysis.report.verdict import Verdict, estimate_agrees, estimate_doubt, judge, replay_agrees
from analysis.runs.point import Point, fault_label, network_lines
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_json, read_text, write_text

_EMBED_LIMIT_BYTES = 200_000
_MOST_ROWS = 60


@dataclass(frozen=True)
class Report:
    """A written report, and what it found."""

    page: Path
    verdict: Verdict
    comparisons: list[Comparison]
    warnings: list[str]


def write_page(folders: Sequence[Path], out: Path | None = None, x: str | None = None) -> Report:
    """See `analysis.write_report`."""
    results = Results(folders, x)
    out = _destination(folders, out)
    points = [point for _, point in results.points]
    details = [point_tables(point) for point in points]
    write_tables(results, details, out / "tables")
    left_out = [(case, point) for case in results.cases for point in case.left_out]
    verdict = judge(
        [*results.summaries, *(point for _, point in left_out)],
        [*(case.label for case in results.cases), *(point_name(*each) for each in left_out)],
    )
    runs = {Path(point["dir"]).resolve().parent: run_of(point) for point in points}
    names = "".join([results.axis.title, *(case.label for case in results.cases)])
    warnings = _font_warnings(names)
    html = _template().render(
        title=listed(list(dict.fromkeys(run.get("scenario") or home.name for home, run in runs.items()))),
        runs=runs,
        results=results,
        cases=[_row(results, case, case.summary) for case in results.cases],
        points=[
            _row(results, *each) | _detail(*each, own)
            for each, own in zip(results.points, details, strict=True)
        ],
        viewers=[
            _row(results, case, case.summary, part) for case in results.cases for part in viewer_parts(case)
        ],
        measures=MEASURES,
        pairs=with_groups(results.comparisons),
        verdict=verdict,
        schedule_notes=schedule_notes(points),
        warnings=warnings,
        charts=draw_charts(results, out / "figures", names),
        scenarios=list(dict.fromkeys(filter(None, map(_scenario_text, points)))),
        versions=_versions(points),
    )
    write_text(out / "report.html", html)
    return Report(out / "report.html", verdict, results.comparisons, warnings)


def _destination(folders: Sequence[Path], out: Path | None) -> Path:
    """A report of several folders must not replace the report of one of them."""
    out = out or (folders[0] if len(folders) == 1 else Path("report"))
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and the report needs a folder. Name one with --out.")
    return out


def _font_warnings(names: str) -> list[str]:
    if not (missing := families_for(names)[1]):
        return []
    return [
        f"No installed font has {' '.join(missing[:12])}, so the figures show boxes in their place. Install "
        "one that does (on Debian, fonts-noto-core or fonts-noto-cjk), and write the report again."
    ]


def _row(results: Results, case: Case, point: Point, part: Case | None = None) -> dict[str, Any]:
    seeds = f"{len(case.points)} seeds" if len(case.points) > 1 else ""
    return {
        **point,
        "case": part or case,
        "series": results.series_of(case),
        "along": results.axis.words(case.place[results.axis.key]),
        "note": (part and part.group) or seeds,
        "long_run": long_run(point),
        "replay_agrees": replay_agrees(point),
        "estimate_agrees": estimate_agrees(point),
        "estimate_doubt": estimate_doubt(point),
    }


def _detail(case: Case, point: Point, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    label = point_name(case, point)
    return {
        "label": label,
        "note": label.removeprefix(case.label).lstrip(", "),
        "folder": Path(point["dir"]).name,
        "client_name": client_name(point),
        "network_lines": network_lines(point.get("networks") or []),
        "plan_url": _plan_url(point),
        "tables": {name: table.head(_MOST_ROWS).to_dict("records") for name, table in tables.items()},
        "sizes": {name: len(table) for name, table in tables.items()},
    }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("analysis.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"figure": figure_text, "percent": _percent, "fault": fault_label}
    return environment.get_template("report.html")


def _percent(share: Any) -> str:
    return "–" if figure_text(share) == "–" else f"{share:.1%}"


def _embeddable(point: Point, name: str) -> Path | None:
    path = Path(point["dir"]) / name
    return path if path.exists() and path.stat().st_size <= _EMBED_LIMIT_BYTES else None


def _plan_url(point: Point) -> str | None:
    path = _embeddable(point, "plan.json")
    return data_url("application/json", path.read_bytes()) if path else None


def _scenario_text(point: Point) -> str | None:
    path = _embeddable(point, "scenario.toml")
    return read_text(path, limit_mb=1) if path else None


def _versions(points: list[Point]) -> dict[str, str]:
    """A resumed run may have used two versions of something. Then both are shown."""
    seen: dict[str, dict[str, None]] = {}
    for point in points:
        if path := _embeddable(point, "versions.json"):
            for name, version in read_json(path, limit_mb=1).items():
                seen.setdefault(name, {})[str(version)] = None
    return {name: " and ".join(versions) for name, versions in seen.items() if name != "format"}
