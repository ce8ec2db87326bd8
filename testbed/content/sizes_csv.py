"""A size table as CSV: segment, bitrate_mbps, bytes and, if they differ, duration_s."""

from pathlib import Path

import numpy as np
import pandas as pd

from optimizer.inputs.columns import Columns, read_columns
from optimizer.inputs.errors import InputError
from optimizer.model.system import Floats
from testbed.scenario import limits

_NEEDED = ("segment", "bitrate_mbps", "bytes")
_WHOLE = ("segment", "bytes")


def read_size_csv(path: Path, segment_s: float) -> tuple[list[float], Floats, Floats, list[str]]:
    """The bitrates, the segments' durations, their sizes in Mbit by quality and segment, and warnings."""
    table = read_columns(path, limits.SIZE_TABLE_MB, _NEEDED, ["duration_s"])
    names = [name for name in (*_NEEDED, "duration_s") if name in table]
    rows = pd.DataFrame({name: table.numbers(name, name in _WHOLE, some_small=True) for name in names})
    for name in names:
        least = rows[name] >= 0 if name == "segment" else rows[name] > 0
        if (bad := ~(least & (rows[name] < 1e12))).any():
            table.refuse(rows[name], bad, "and it must be a positive number below 1e12.")
    _require_full_grid(table, rows)
    sizes = rows.pivot(index="bitrate_mbps", columns="segment", values="bytes")
    durations_s = np.full(sizes.shape[1], float(segment_s))
    if "duration_s" in rows:
        durations_s = rows.sort_values("bitrate_mbps").groupby("segment")["duration_s"].first().to_numpy()
    return sizes.index.tolist(), durations_s, sizes.to_numpy() * 8 / 1e6, table.warnings


def _require_full_grid(table: Columns, rows: pd.DataFrame) -> None:
    segment = rows["segment"]
    if (twice := rows.duplicated(["segment", "bitrate_mbps"])).any():
        table.refuse(segment, twice, "which is there already at this bitrate. Remove one of the two rows.")
    first = int(min(segment.min(), 1))
    for bitrate, present in segment.groupby(rows["bitrate_mbps"]):
        if len(present) <= segment.max() - first:
            lacking = min(set(range(first, first + len(present) + 1)) - set(present))
            raise InputError(
                f"{table.path} has no row for segment {lacking} at {bitrate} Mbit/s. "
                "Give every segment, counted from 0 or 1, at every bitrate."
            )
