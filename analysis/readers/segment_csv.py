"""A player's log with one row for each segment: view, segment, done_s."""

import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.downloads import Downloads, listing
from optimizer.inputs.columns import Columns, read_columns
from optimizer.inputs.delimited import LIMIT_MB, plain_name
from optimizer.inputs.errors import InputError

COLUMNS = ("view", "segment", "done_s")

_OPTIONAL = ("view", "video", "duration_s", "bitrate_mbps", "start_s")
_LONGEST_VIEW_S = 1e6
_MOST_MBPS = 1000
_ORDER_MATTERS_FROM = 20  # views


def read_segment_csv(path: Path, with_durations: bool) -> Downloads:
    """The file's views, listed by name. Its durations are read only `with_durations`."""
    optional = [name for name in _OPTIONAL if with_durations or name != "duration_s"]
    table = read_columns(path, LIMIT_MB, COLUMNS[1:], optional, texts=("view", "video"))
    segment = table.numbers("segment", whole=True)
    view = table.text("view") if "view" in table else pd.Series(path.stem, segment.index, "category", "view")
    done = table.numbers("done_s", some_small=True)
    _check(table, view, segment, done)

    names = sorted(view.cat.categories, key=_natural_order)
    number = view.cat.reorder_categories(names).cat.codes
    segments = pd.DataFrame(
        {"view": number, "segment": (segment - segment.min()).astype(int), "done_s": done}
    )
    if "duration_s" in table:
        segments["duration_s"] = duration = table.numbers("duration_s", some_small=True)
        if (bad := done.notna() & ~(duration >= 0)).any():
            table.refuse(duration, bad, "which is no duration. Correct it, or give --segment-s.")
    if "bitrate_mbps" in table and (bitrate := _bitrates(table, done)) is not None:
        segments["bitrate_mbps"] = bitrate

    again = _fetched_again(table, view, segment, segments)
    refetched, segments = segments[again].dropna(subset="done_s"), segments[~again]

    by_view = segments.groupby("view")
    views = pd.DataFrame({"name": names, "segments": by_view["done_s"].count().to_numpy()})
    views = views.assign(video=_videos(table, number), failure="", maybe_running=False)
    views = views.assign(**_arrival(table, number, names))
    downloads = Downloads(views, segments.dropna(subset="done_s"), table.warnings, refetched)
    downloads.fail(by_view["segment"].max() >= views["segments"], "a segment is missing")
    downloads.warnings += _misspelt(downloads.views)
    return downloads


def _misspelt(views: pd.DataFrame) -> list[str]:
    """A slip in a name splits a view in two. Names are never merged, as they may differ on purpose."""
    if (views["failure"] == "").all():
        return []
    plain = views["name"].map(lambda name: plain_name(unicodedata.normalize("NFKC", name)))
    doubtful = plain[plain.duplicated(keep=False) & (views["failure"] != "")]
    return [
        f"The views {listing(views['name'][plain == name].tolist())} have nearly the same name, and one "
        "lacks a segment. If they are one view, spell its name one way."
        for name in doubtful.iloc[:1]
    ]


def _check(table: Columns, view: pd.Series, segment: pd.Series, done: pd.Series) -> None:
    for column in (view, segment):
        if column.isna().any():
            table.refuse(column, column.isna(), "and every row needs one.")
    if segment.min() not in (0, 1):
        table.refuse(segment, segment == segment.min(), "the lowest in the file. Count segments from 0 or 1.")
    if segment.iloc[-1] > segment.min() and (bad := view == view.iloc[-1]).sum() == 1:
        table.refuse(view, bad, "which has no first segment. If this last row is a total, remove it.")
    if (bad := segment > 1e9).any():
        table.refuse(segment, bad, "which is too high. Count each view's segments from 0 or 1.")
    if (bad := (done < 0) | (done > _LONGEST_VIEW_S)).any():
        table.refuse(done, bad, "which is not the seconds since the view's first request.")


def _fetched_again(table: Columns, view: pd.Series, segment: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """A player may fetch a better copy of a segment that it holds. Any other repeat is another view's."""
    again = bad = rows.duplicated(["view", "segment"])
    if again.any() and "bitrate_mbps" in rows:
        copies = rows.sort_values("done_s", kind="stable").groupby(["view", "segment"])
        again = (copies.cumcount() > 0).sort_index()
        is_better = (copies["bitrate_mbps"].diff() > 0).sort_index() | rows["done_s"].isna()
        bad = again & ~(is_better & (rows["segment"] > 0))
    if bad.any():
        rule = "A segment may be fetched again only at a higher bitrate_mbps, and not a view's first."
        if "view" not in table:
            table.refuse(
                segment, bad, f"which is there twice. Add a column view that names each view. {rule}"
            )
        twice = f"which has segment {segment[bad].iloc[0]:g} twice. Give each view its own name."
        table.refuse(view, bad, f"{twice} {rule}")
    return again


def _bitrates(table: Columns, done: pd.Series) -> pd.Series | None:
    """Stalls do not depend on this column, so a flaw in it costs only the figures that do."""
    try:
        bitrate = table.numbers("bitrate_mbps", some_small=True)
        if (bad := done.notna() & ~((bitrate > 0) & (bitrate <= _MOST_MBPS))).any():
            table.refuse(bitrate, bad, f"Give each segment's bitrate in Mbit/s, up to {_MOST_MBPS:,}.")
    except InputError as error:
        table.warnings.append(f"{error} Until then, there are no figures of bitrate or QoE.")
        return None
    return bitrate


def _videos(table: Columns, view: pd.Series) -> pd.Series | float:
    """Each view's video, if the file has such a column and it means what we take it to."""
    if "video" not in table:
        return np.nan
    video = table.text("video").astype(object).groupby(view)
    if video.nunique().max() > 1:
        table.warnings.append(f"The column video of {table.path} is not read: it changes within a view.")
        return np.nan
    return video.first()


def _arrival(table: Columns, view: pd.Series, names: list[str]) -> dict[str, pd.Series]:
    """When each view started or, failing that, where the file first has it."""
    if "start_s" in table:
        try:
            start_s = table.numbers("start_s").groupby(view)
        except InputError as error:
            table.warnings.append(f"{error} Until then, views are taken to start in the order of the rows.")
        else:
            if (start_s.nunique() == 1).all():
                return {"start_s": start_s.first()}
            table.warnings.append(f"The column start_s of {table.path} is not read: a view needs one value.")
    first_row = view.index.to_series().groupby(view).min()
    in_file = [names[number] for number in first_row.argsort()]
    if len(names) >= _ORDER_MATTERS_FROM and in_file != names and in_file == sorted(names):
        table.warnings.append(
            "The rows seem sorted by the views' names, and the interval is too narrow unless they are in "
            "order of arrival. Add a column start_s, with the time at which each view started."
        )
    return {"first_row": first_row}


def _natural_order(name: str) -> list[str]:
    """view-2 before view-10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
