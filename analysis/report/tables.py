"""The report's tables, and writing them as CSV that a spreadsheet will not run."""

from pathlib import Path
from typing import Any

import pandas as pd

from analysis.comparing import comparisons_frame
from analysis.comparing.cases import Case
from analysis.comparing.comparison import Comparison
from analysis.report.results import (
    Results,
    calibration,
    has_views,
    measured_table,
    run_of,
    shown_views,
    video_name,
)
from analysis.report.verdict import estimate_agrees, replay_agrees
from analysis.runs.folder import labelled, points_frame, read_table
from analysis.runs.point import Point
from analysis.statistics.summary import breakdown
from optimizer.inputs.files import write_text

_FORMULA_STARTS = ("=", "+", "-", "@")


def point_tables(points: list[Point]) -> list[dict[str, pd.DataFrame]]:
    """Each point's figures by quality, video, stream and server."""
    every = [shown_views(point, read_table(point, "views")) for point in points]
    views = pd.concat(
        [own.assign(point=number) for number, own in enumerate(every) if len(own)]
        or [every[0].assign(point=0)]
    )
    views = views if "quality" in views else views.assign(quality=None)
    by_quality, by_video = (breakdown(views, ["point", column]) for column in ("quality", "video"))

    def own_rows(table: pd.DataFrame, number: int) -> pd.DataFrame:
        rows = table[table["point"] == number].drop(columns="point").reset_index(drop=True)
        return rows.assign(measured_s=None) if points[number]["simulate_only"] else rows

    tables = []
    for number, point in enumerate(points):
        videos, run = own_rows(by_video, number), run_of(point)
        videos.insert(1, "name", [video_name(run, video) for video in videos["video"]])
        fits = pd.DataFrame(calibration(point).get("servers", []))
        tables.append(
            {
                "by-quality": own_rows(by_quality, number),
                "by-video": videos,
                "streams": measured_table(point, "streams"),
                "calibration": fits.drop(columns="samples", errors="ignore"),
            }
        )
    return tables


def write_tables(
    results: Results, comparisons: list[Comparison], details: list[dict[str, pd.DataFrame]], folder: Path
) -> None:
    """`details` holds the `point_tables` of each of the results' points."""
    points = [point for _, point in results.points]
    tables = {"points": _overall(points, [case for case, _ in results.points])}
    if len(points) > len(results.cases):
        pooled = _overall(results.summaries, results.cases).drop(columns=["dir", "seed"])
        tables["pooled"] = pooled.assign(seeds=[len(case.points) for case in results.cases])
    if comparisons:
        tables["comparisons"] = comparisons_frame(comparisons)
        for side in "ab":
            tables["comparisons"][side] = tables["comparisons"][side].map(lambda path: Path(path).name)
    players = [case for case in results.cases if case.has_players and has_views(case)]
    if viewers := [_viewer_row(part) for case in players for part in (case, *case.groups.values())]:
        tables["viewers"] = pd.DataFrame(viewers)
    for name in details[0]:
        parts = [(point, own[name]) for point, own in zip(points, details, strict=True)]
        rows = [case for (case, _), (_, part) in zip(results.points, parts, strict=True) for _ in part.index]
        tables[name] = _with_axes(labelled(parts), rows)
    folder.mkdir(parents=True, exist_ok=True)
    for name in {"pooled", "comparisons", "viewers"} - set(tables):
        (folder / f"{name}.csv").unlink(missing_ok=True)  # an earlier report's would be out of date
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """With CRLF, so that a cell that holds either character is quoted."""
    texts = {
        str(column): table[column].map(as_text) for column in table.select_dtypes(exclude=["number", "bool"])
    }
    write_text(path, table.assign(**texts).to_csv(index=False, lineterminator="\r\n"))


def _overall(points: list[Point], cases: list[Case]) -> pd.DataFrame:
    return _with_axes(points_frame(points).copy(), cases).assign(
        dir=[Path(point["dir"]).name for point in points],
        replay_agrees=pd.Series(map(replay_agrees, points), dtype=object),
        estimate_agrees=pd.Series(map(estimate_agrees, points), dtype=object),
    )


def _viewer_row(case: Case) -> dict[str, Any]:
    row = case.place | {
        "group": case.group,
        "views": sum(map(len, case.tables)),
        "valid": case.summary["valid"],
    }
    for column, own in case.experience.items():
        low, high = own["ci95"] or (None, None)
        row |= {column: own["measured"], f"low_{column}": low, f"high_{column}": high}
        row[f"replay_{column}"] = own["replay"]
    return row


def _with_axes(table: pd.DataFrame, cases: list[Case]) -> pd.DataFrame:
    """Adds the axes that only setting several runs side by side has made. There is a case for each row."""
    new = [key for case in cases[:1] for key in case.place if key not in (*table, "faults")]
    return table.assign(**{key: [case.place[key] for case in cases] for key in new})


def as_text(cell: Any) -> Any:
    """An apostrophe in front tells a spreadsheet that this is no formula."""
    risky = isinstance(cell, str) and (
        cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if risky else cell
