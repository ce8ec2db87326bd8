"""A JTL's cells, in CSV or XML, to one tidy row for each HLS request."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.downloads import listing
from analysis.readers.jtl.clock import are_parallel
from analysis.readers.jtl.labels import TRANSACTION, RequestKind, kinds, names_a_file, sub_results
from optimizer.inputs.cells import milliseconds, numbers, refuse, trimmed, truths
from optimizer.inputs.delimited import DELIMITERS, Layout, split
from optimizer.inputs.errors import InputError

# The columns that are read, and how. The type of timeStamp is left for pandas to find.
COLUMNS = {
    "timestamp": None,
    "url": object,
    "elapsed": object,
    **dict.fromkeys(("label", "threadname", "success", "responsecode", "responsemessage"), "category"),
}
VIEW_VARIABLES = dict.fromkeys(("view", "session"), "category")

_NEEDS = (
    (("timestamp",), "timeStamp", "timestamp_format=ms"),
    (("elapsed",), "elapsed", "time=true"),
    (("label", "url"), "label", "label=true"),
    (("threadname", *VIEW_VARIABLES), "threadName", "thread_name=true"),
    (("success", "responsecode"), "success", "successful=true"),
)
_LOOKS_LIKE = {"threadname": r".+ \d+-\d+", "success": r"(?i)true|false", "url": r"https?://.*"}
_STAMP = r"\d[\d\s.,']{11,}|\d[.,]\d+[eE]\+?12|\d+[-/.]\d+[-/.]\d+[ T]\d+:\d+.*"


def layout_without_header(lines: list[str]) -> Layout | None:
    """The columns of a JTL with no header, told by what they hold, as any can be switched off."""
    for delimiter in DELIMITERS:
        rows = [split(line, delimiter) for line in lines]
        stamped = [row for row in rows if len(row) > 3 and re.fullmatch(_STAMP, row[0])]
        if not stamped:
            continue
        names = ["timestamp", "elapsed", "label", *[""] * (max(map(len, stamped)) - 3)]
        for name, pattern in _LOOKS_LIKE.items():
            places = [
                at for row in stamped for at, cell in enumerate(row) if at > 2 and re.fullmatch(pattern, cell)
            ]
            if places:
                names[max(places, key=places.count)] = name
        if not any(names[3:]):  # a table of numbers
            continue
        if names[3:5] == ["", ""] and names[5:6] == ["threadname"]:
            names[3:5] = "responsecode", "responsemessage"
        # A failed row may have 0 for its time, and must not be skipped as a title.
        return Layout(
            delimiter, names, next(at for at, row in enumerate(rows) if row in stamped or row[:1] == ["0"])
        )
    return None


def read_samples(
    path: Path, blocks: Iterable[pd.DataFrame], kept: Sequence[str] = ()
) -> tuple[pd.DataFrame, bool]:
    """The requests in the file's order, and whether their times were written as dates.

    The columns are stamp and elapsed (ms), kind, ok, thread, view, code, and url (of playlists and the
    segments beside them). `kept` names more of the file's columns, which come as text, as in "file.hostname".
    """
    labels: dict[str, None] = {}
    parts = []
    for block in filter(len, blocks):
        _check_columns(path, block)
        block["label"] = trimmed(block["label" if "label" in block else "url"])
        labels.update(dict.fromkeys(block["label"].cat.categories))
        part = _hls_rows(block)
        parts.append(part.assign(**{f"file.{name}": _kept(block, name, part.index) for name in kept}))
    if not parts:
        raise InputError(f"{path} holds no samples. JMeter's log says why its threads wrote none.")
    samples = _join(parts)
    samples = samples[~samples["label"].isin(sub_results(labels))]
    if not samples["kind"].isin([RequestKind.MASTER, RequestKind.PLAYLIST, RequestKind.SEGMENT]).any():
        raise InputError(
            f"{path} has no HLS requests: no label or URL names a playlist or a video segment. "
            f"Its labels are {listing(list(labels))}."
        )
    stamp, dated = _stamps(samples["stamp"].rename("timeStamp"))
    samples = samples.assign(stamp=stamp.where(samples["ok"].eq(1) | (stamp != 0)))
    for name, shown in (("ok", "success"), ("thread", "threadName")):
        if (bad := samples[name].isna()).any():
            refuse(samples[name].rename(shown), bad, "so the row is damaged. Remove it.")
    for name, shown in (("stamp", "timeStamp"), ("elapsed", "elapsed")):
        if (bad := samples["ok"].eq(1) & ~(samples[name] >= 0)).any():
            refuse(samples[name].rename(shown), bad, "so the request has no time.")
    return samples.assign(ok=samples["ok"].eq(1)).drop(columns="label"), dated


def _check_columns(path: Path, block: pd.DataFrame) -> None:
    lacking = [
        (shown, setting) for names, shown, setting in _NEEDS if block.columns.intersection(list(names)).empty
    ]
    if lacking:
        flags = " ".join(f"-Jjmeter.save.saveservice.{setting}" for _, setting in lacking)
        raise InputError(
            f"{path} lacks what stalls are worked out from: {', '.join(shown for shown, _ in lacking)}. "
            f"Run JMeter with {flags}."
        )


def _hls_rows(block: pd.DataFrame) -> pd.DataFrame:
    kind = kinds(block["label"], block.get("url"))
    if "responsemessage" in block:
        message = trimmed(block["responsemessage"])
        totals = [text for text in message.cat.categories if text.startswith(TRANSACTION)]
        kind[message.isin(totals).to_numpy()] = RequestKind.OTHER
    block = block.assign(kind=kind)[kind != RequestKind.OTHER]

    def text(*names: str) -> pd.Series:
        present = [block[name] for name in names if name in block]
        return trimmed(present[0] if present else block["label"].cat.set_categories([]))

    code = text("responsecode")
    thread = text("threadname", *VIEW_VARIABLES)
    # The other segments' URLs are no longer needed, and would take most of the memory.
    elapsed = numbers(block["elapsed"], whole=True)
    needed = _near_playlist(
        block["kind"].to_numpy(), thread.cat.codes.to_numpy(), block["timestamp"], elapsed
    )
    if "url" in block:
        block["url"] = trimmed(block["url"][needed])
    else:
        files = [label for label in block["label"].cat.categories if names_a_file(label)]
        block["url"] = block["label"].cat.set_categories(files).where(needed)
    return pd.DataFrame(
        {
            "stamp": block["timestamp"],
            "elapsed": elapsed,
            "kind": block["kind"],
            "ok": truths(block["success"])
            if "success" in block
            else code.str.match("[23]", na=False).astype(float),
            "label": block["label"],
            "thread": thread,
            "view": text(*VIEW_VARIABLES),
            "code": code,
            "url": text("url"),
        }
    )


def _kept(block: pd.DataFrame, name: str, rows: pd.Index) -> pd.Series:
    return trimmed(block.reindex(columns=[name]).loc[rows, name])


def _near_playlist(kind: np.ndarray, thread: np.ndarray, stamp: pd.Series, elapsed: pd.Series) -> np.ndarray:
    """Which rows are playlists, or may be the first or the last of the segments between two."""
    rows = np.flatnonzero(kind != RequestKind.SIDE)
    rows = rows[np.argsort(thread[rows], kind="stable")]
    same_thread = np.diff(thread[rows], prepend=-2) == 0
    if not pd.api.types.is_numeric_dtype(stamp):
        stamp = stamp.astype(str).str.strip().fillna("")
    times = stamp.to_numpy()[rows]
    if (same_thread[1:] & (times[1:] < times[:-1]) & (times[1:] != 0)).any():  # the file is not in time order
        return kind != RequestKind.SIDE
    took = elapsed.to_numpy()[rows]
    if times.dtype != object and are_parallel(times, np.minimum(took[1:], took[:-1]), same_thread[1:]):
        return kind != RequestKind.SIDE
    needed = kind <= RequestKind.PLAYLIST
    is_first = ~same_thread | needed[rows]
    needed[rows[is_first | np.roll(needed[rows], 1) | np.roll(is_first, -1)]] = True
    return needed


def _join(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Like pd.concat, which would turn categories that differ between parts into a string for each row."""
    texts = parts[0].select_dtypes("category").columns
    joined = pd.concat([part.drop(columns=texts) for part in parts])
    for name in texts:
        joined[name] = pd.api.types.union_categoricals([part[name] for part in parts])
    return joined


def _stamps(column: pd.Series) -> tuple[pd.Series, bool]:
    if not pd.api.types.is_numeric_dtype(column):
        text = column.dropna().astype(str)
        if text.iloc[:100].str.contains(":").any():
            return milliseconds(text).reindex(column.index), True
        plain = pd.to_numeric(column, errors="coerce")
        column = plain if plain.count() == len(text) else numbers(text, whole=True).reindex(column.index)
    column = column.astype(float)
    if (bad := column % 1 > 0).any() or (bad := column.abs() == np.inf).any():
        refuse(column, bad, "which is not the milliseconds that JMeter writes. Use the file that it wrote.")
    return column, False
