"""A player's log with one row for each segment: view, segment, done_s."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.downloads import Downloads
from optimizer.inputs.cells import numbers, refuse, trimmed
from optimizer.inputs.delimited import Layout, Rows
from optimizer.inputs.errors import InputError

COLUMNS = {"view": "view", "segment": "segment", "dones": "done_s"}

_OPTIONAL = {"video": "video", "durations": "duration_s"}
_LONGEST_VIEW_S = 1e6


def read_segment_csv(path: Path, layout: Layout, with_durations: bool) -> Downloads:
    rows = _read_rows(path, layout)
    usual_mark = "," if layout.delimiter == ";" else "."
    view = trimmed(rows["view"])
    segment = numbers(rows["segment"], whole=True)
    done = numbers(rows["done_s"], usual_mark=usual_mark)
    _check(view, segment, done)

    names = sorted(view.cat.categories, key=_natural_order)
    number = view.cat.reorder_categories(names).cat.codes
    segments = pd.DataFrame(
        {"view": number, "segment": (segment - segment.min()).astype(int), "done_s": done}
    )
    if with_durations and "duration_s" in rows:
        segments["duration_s"] = duration = numbers(rows["duration_s"], usual_mark=usual_mark)
        if (bad := done.notna() & ~(duration >= 0)).any():
            refuse(duration, bad, "which is no duration. Correct it, or give --segment-s.")

    by_view = segments.groupby("view")
    views = pd.DataFrame({"name": names, "segments": by_view["done_s"].count().to_numpy()})
    views = views.assign(video=_videos(rows, number), failure="", maybe_running=False)
    downloads = Downloads(views, segments[done.notna()])
    downloads.fail(by_view["segment"].max() >= views["segments"], "a segment is missing")
    return downloads


def _read_rows(path: Path, layout: Layout) -> pd.DataFrame:
    if missing := [shown for name, shown in COLUMNS.items() if name not in layout.names]:
        raise InputError(
            f"{path} lacks the column {' and '.join(missing)}. "
            "A segment CSV needs view, segment and done_s (seconds since the view's first request)."
        )
    names = COLUMNS | _OPTIONAL
    reader = Rows(path, layout, dict.fromkeys(names, object))
    blocks = [block for block in reader if len(block)]
    if not blocks:
        raise InputError(f"{path} has a header and no rows.")
    rows = pd.concat(blocks).rename(columns=names)
    return rows[trimmed(rows["view"]).notna() | trimmed(rows["segment"]).notna() | rows["done_s"].notna()]


def _check(view: pd.Series, segment: pd.Series, done: pd.Series) -> None:
    for column in (view, segment):
        if column.isna().any():
            refuse(column, column.isna(), "and every row needs one.")
    if segment.min() not in (0, 1):
        refuse(segment, segment == segment.min(), "the lowest in the file. Count segments from 0 or 1.")
    if segment.iloc[-1] > segment.min() and (bad := view == view.iloc[-1]).sum() == 1:
        refuse(view, bad, "which has no first segment. If this last row is a total, remove it.")
    if (bad := segment > 1e9).any():
        refuse(segment, bad, "which is too high. Count each view's segments from 0 or 1.")
    if (bad := (done < 0) | (done > _LONGEST_VIEW_S)).any():
        refuse(done, bad, "which is not the seconds since the view's first request.")
    if (bad := pd.concat([view, segment], axis=1).duplicated()).any():
        refuse(view, bad, f"which has segment {segment[bad].iloc[0]:g} twice. Give each view its own name.")


def _videos(rows: pd.DataFrame, view: pd.Series) -> pd.Series | float:
    """Each view's video, if the file has such a column and it means what we take it to."""
    if "video" not in rows:
        return np.nan
    video = trimmed(rows["video"]).astype(object).groupby(view)
    return video.first() if video.nunique().max() == 1 else np.nan


def _natural_order(name: str) -> list[str]:
    """view-2 before view-10, so that the interval does not depend on the order of the rows."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
