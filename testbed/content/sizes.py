"""Real segment sizes with no media behind them: Sabre's JSON, or a CSV."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimizer.inputs.columns import Columns, read_columns
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_json, read_text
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


_JSON_KEYS = ("segment_duration_ms", "bitrates_kbps", "segment_sizes_bits")
_FAR = 3  # an easy video may be well under its rung, but bits taken for bytes are off by 8


@dataclass(frozen=True, eq=False)
class SizeTable:
    bitrates_mbps: list[float]  # ascending
    durations_s: Floats  # [segment]
    segment_mbit: Floats  # [quality][segment]
    warnings: list[str] = field(default_factory=list)  # for the caller to pass on


def read_sizes(path: Path, segment_s: float) -> SizeTable:
    """`segment_s` is the duration of the segments of a table that gives none."""
    if path.suffix.lower() == ".json" or read_text(path, limits.SIZE_TABLE_MB).lstrip().startswith("{"):
        table = _from_json(path)
    else:
        from testbed.content.sizes import read_size_csv  # pandas is slow to import

        table = SizeTable(*read_size_csv(path, segment_s))
    if (segments := len(table.durations_s)) > limits.SEGMENTS:
        raise InputError(
            f"{path} has {segments:,} segments, over the limit of {limits.SEGMENTS:,}. Shorten it."
        )
    table.warnings.extend(_far_from_bitrates(path, table))
    return table


def _far_from_bitrates(path: Path, table: SizeTable) -> list[str]:
    """Sizes in kB or bits, or bitrates in kbit/s, would give a load that is wrong by that factor."""
    real_mbps = table.segment_mbit.sum(axis=1) / table.durations_s.sum()
    return [
        f"{path}: the sizes are far from the bitrates. Those for {stated:g} Mbit/s come to {real:.3g} "
        "Mbit/s, and loads and stalls follow the sizes. Check the units of both, and the segments' duration."
        for stated, real in zip(table.bitrates_mbps, real_mbps, strict=True)
        if real > stated * _FAR or real < stated / _FAR
    ][:1]


def _from_json(path: Path) -> SizeTable:
    found = read_json(path, limits.SIZE_TABLE_MB)
    for key in _JSON_KEYS:
        if not isinstance(found, dict) or key not in found:
            raise InputError(f"{path}: {key} is missing. A size table has {', '.join(_JSON_KEYS)}.")
    duration_ms = _positive(path, "segment_duration_ms", found["segment_duration_ms"])
    kbps = np.array(_positives(path, "bitrates_kbps", found["bitrates_kbps"]))
    bits = []
    for index, row in enumerate(_filled(path, "segment_sizes_bits", found["segment_sizes_bits"])):
        bits.append(_positives(path, key := f"segment_sizes_bits[{index}]", row))
        if len(row) != len(kbps):
            raise InputError(
                f"{path}: {key} has {len(row)} sizes. Give one for each of the {len(kbps)} bitrates."
            )
    order = np.argsort(kbps)
    return SizeTable(
        (kbps[order] / 1000).tolist(), np.full(len(bits), duration_ms / 1000), np.array(bits).T[order] / 1e6
    )


def _filled(path: Path, key: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise InputError(f"{path}: {key} = {value!r:.60}. Write a list that is not empty.")
    return value


def _positives(path: Path, key: str, values: Any) -> list[float]:
    return [
        _positive(path, f"{key}[{index}]", value) for index, value in enumerate(_filled(path, key, values))
    ]


def _positive(path: Path, key: str, value: Any) -> float:
    if type(value) not in (int, float) or not 0 < value < 1e12:
        raise InputError(f"{path}: {key} = {value!r:.60}. Write a number above 0 and below 1e12.")
    return float(value)
