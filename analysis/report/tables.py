"""The report's tables, and writing them as CSV that a spreadsheet will not run."""

from pathlib import Path
from typing import Any

import pandas as pd

from analysis.report.results import Results
from analysis.report.verdict import estimate_agrees, replay_agrees
from analysis.runs.folder import labelled, points_frame, read_table
from analysis.runs.point import Point
from analysis.statistics.summary import breakdown
from optimizer.inputs.files import write_text

_FORMULA_STARTS = ("=", "+", "-", "@")


def point_tables(results: Results, point: Point) -> dict[str, pd.DataFrame]:
    views = results.views(point)
    videos = breakdown(views, "video")
    videos.insert(1, "name", [results.video_name(video) for video in videos["video"]])
    fits = pd.DataFrame(results.calibration(point).get("servers", []))
    return {
        "by-quality": breakdown(views, "quality"),
        "by-video": videos,
        "streams": read_table(point, "streams"),
        "calibration": fits.drop(columns="samples", errors="ignore"),
    }


def write_tables(points: list[Point], details: list[dict[str, pd.DataFrame]], folder: Path) -> None:
    """`details` holds each point's `point_tables`."""
    overall = points_frame(points).assign(
        dir=[Path(point["dir"]).name for point in points],
        replay_agrees=pd.Series(map(replay_agrees, points), dtype=object),
        estimate_agrees=pd.Series(map(estimate_agrees, points), dtype=object),
    )
    tables = {"points": overall}
    for name in details[0]:
        tables[name] = labelled([(point, own[name]) for point, own in zip(points, details, strict=True)])
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        texts = {
            str(column): table[column].map(as_text)
            for column in table.select_dtypes(exclude=["number", "bool"])
        }
        # With CRLF, a cell that holds either character is quoted.
        write_text(folder / f"{name}.csv", table.assign(**texts).to_csv(index=False, lineterminator="\r\n"))


def as_text(cell: Any) -> Any:
    """An apostrophe in front tells a spreadsheet that this is no formula."""
    risky = isinstance(cell, str) and (
        cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if risky else cell
