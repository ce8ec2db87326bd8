"""A size table as CSV: segment, bitrate_mbps, bytes and, if they differ, duration_s."""

from pathlib import Path

import numpy as np
import pandas as pd

from optimizer.inputs.cells import CellError, numbers, refuse, trimmed
from optimizer.inputs.delimited import Rows, find_header, head_lines, plain_name
from optimizer.inputs.errors import InputError
from optimizer.model.system import Floats

_NEEDED = ("segment", "bitrate_mbps", "bytes")
_COLUMNS = {plain_name(name): name for name in (*_NEEDED, "duration_s")}


def read_size_csv(path: Path, segment_s: float) -> tuple[list[float], Floats, Floats]:
    """The bitrates, the segments' durations, and their sizes in Mbit by quality and segment."""
    try:
        rows = _read_rows(path)
        _require_full_grid(path, rows)
    except CellError as error:
        raise InputError(f"{path}, {error}") from None
    sizes = rows.pivot(index="bitrate_mbps", columns="segment", values="bytes")
    durations_s = np.full(sizes.shape[1], float(segment_s))
    if "duration_s" in rows:
        durations_s = rows.sort_values("bitrate_mbps").groupby("segment")["duration_s"].first().to_numpy()
    return sizes.index.tolist(), durations_s, sizes.to_numpy() * 8 / 1e6


def _read_rows(path: Path) -> pd.DataFrame:
    layout = find_header(head_lines(path), _COLUMNS)
    missing = [name for name in _NEEDED if layout is None or plain_name(name) not in layout.names]
    if layout is None or missing:
        raise InputError(f"{path} lacks the column {missing[0]}. A size table has {', '.join(_NEEDED)}.")
    reader = Rows(path, layout, dict.fromkeys(_COLUMNS, object))
    text = pd.concat([pd.DataFrame(), *reader]).rename(columns=_COLUMNS)
    text = text.apply(trimmed).dropna(how="all")
    if text.empty:
        raise InputError(f"{path} has a header and no rows.")
    mark = "," if layout.delimiter == ";" else "."
    rows = pd.DataFrame({name: numbers(text[name], name in ("segment", "bytes"), mark) for name in text})
    for name in rows:
        least = rows[name] >= 0 if name == "segment" else rows[name] > 0
        if (bad := ~(least & (rows[name] < 1e12))).any():
            refuse(rows[name], bad, "and it must be a positive number below 1e12.")
    return rows


def _require_full_grid(path: Path, rows: pd.DataFrame) -> None:
    segment = rows["segment"]
    if (twice := rows.duplicated(["segment", "bitrate_mbps"])).any():
        refuse(segment, twice, "which is there already at this bitrate. Remove one of the two rows.")
    first = int(min(segment.min(), 1))
    for bitrate, present in segment.groupby(rows["bitrate_mbps"]):
        if len(present) <= segment.max() - first:
            lacking = min(set(range(first, first + len(present) + 1)) - set(present))
            raise InputError(
                f"{path} has no row for segment {lacking} at {bitrate} Mbit/s. "
                "Give every segment, counted from 0 or 1, at every bitrate."
            )
