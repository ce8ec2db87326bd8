"""Putting the report's page together."""

import math
from pathlib import Path
from typing import Any

import jinja2

from analysis.report.charts import data_url, draw_charts
from analysis.report.results import Results
from analysis.report.tables import point_tables, write_tables
from analysis.report.verdict import estimate_agrees, judge, replay_agrees
from analysis.runs.point import Point, fault_label, point_label
from optimizer.inputs.files import read_json, read_text, write_text

_EMBED_LIMIT_BYTES = 200_000
_MOST_ROWS = 60


def write_page(folder: Path) -> Path:
    results = Results(folder)
    details = [point_tables(results, point) for point in results.points]
    write_tables(results.points, details, folder / "tables")
    rows = [
        {
            **point,
            "series": results.series_of(point),
            "label": point_label(point),
            "folder": Path(point["dir"]).name,
            "replay_agrees": replay_agrees(point),
            "estimate_agrees": estimate_agrees(point),
            "plan_url": _plan_url(point),
            "tables": {name: table.head(_MOST_ROWS).to_dict("records") for name, table in tables.items()},
            "sizes": {name: len(table) for name, table in tables.items()},
        }
        for point, tables in zip(results.points, details, strict=True)
    ]
    html = _template().render(
        title=results.run.get("scenario") or folder.resolve().name,
        run=results.run,
        points=rows,
        verdict=judge(results.points),
        charts=draw_charts(results, folder / "figures"),
        scenarios=list(dict.fromkeys(filter(None, map(_scenario_text, results.points)))),
        versions=_versions(results.points),
    )
    write_text(folder / "report.html", html)
    return folder / "report.html"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("analysis.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"figure": _figure, "percent": _percent, "fault": fault_label}
    return environment.get_template("report.html")


def _figure(value: Any) -> str:
    """Three digits where there is room for them, and a dash for a figure that does not apply."""
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float) or not math.isfinite(value):
        return "–"
    return f"{value:,.{sum(abs(value) < limit for limit in (1, 10, 100))}f}" if value else "0"


def _percent(share: Any) -> str:
    return "–" if _figure(share) == "–" else f"{share:.1%}"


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
