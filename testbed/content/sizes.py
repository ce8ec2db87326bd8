"""Real segment sizes with no media behind them: Sabre's JSON, a CSV, or Pensieve's file for each quality."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from optimizer.inputs.delimited import head_lines
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size, read_json
from optimizer.inputs.numeric import find_numbers
from optimizer.model.system import Floats
from testbed.progress import warn_once
from testbed.scenario import limits

if TYPE_CHECKING:
    import pandas as pd

    from optimizer.inputs.columns import Columns

_NEEDED = ("segment", "bitrate_mbps", "bytes")
_WHOLE = ("segment", "bytes")
_JSON_KEYS = ("segment_duration_ms", "bitrates_kbps", "segment_sizes_bits")
_FAR = 3  # an easy video may be well under its rung, but bits taken for bytes are off by 8


@dataclass(frozen=True, eq=False)
class SizeTable:
    bitrates_mbps: list[float]  # ascending
    durations_s: Floats  # [segment]
    segment_mbit: Floats  # [quality][segment]
    warnings: list[str] = field(default_factory=list)  # which the user has been given


def read_sizes(path: Path, segment_s: float, bitrates_mbps: list[float] | None = None) -> SizeTable:
    """`segment_s` and `bitrates_mbps` serve where the files give no durations, or no bitrates."""
    if path.is_dir():
        table = _from_folder(path, segment_s, bitrates_mbps)
    else:
        check_size(path, limits.SIZE_TABLE_MB)
        words = " ".join(head_lines(path)).split()
        if all(map(str.isdecimal, words)):
            raise InputError(
                f"{path} has the sizes of one quality and no bitrate, as Pensieve's video_size_N files "
                "have. Give `play` their folder, or join them in a CSV with the columns segment, "
                "bitrate_mbps and bytes."
            )
        is_json = path.suffix.lower() == ".json" or words[0].startswith("{")
        table = _from_json(path) if is_json else _from_csv(path, segment_s)
    if (segments := len(table.durations_s)) > limits.SEGMENTS:
        raise InputError(
            f"{path} has {segments:,} segments, over the limit of {limits.SEGMENTS:,}. Shorten it."
        )
    table.warnings.extend(_far_from_bitrates(path, table))
    for warning in table.warnings:
        warn_once(warning)
    return table


def _from_folder(folder: Path, segment_s: float, bitrates_mbps: list[float] | None) -> SizeTable:
    files = [each for each in folder.iterdir() if re.fullmatch(r"video_size_\d+", each.stem)]
    if not files:
        raise InputError(
            f"{folder} is a folder with none of Pensieve's video_size_N files. Name a size table."
        )
    if not (segment_s > 0 and bitrates_mbps and len(bitrates_mbps) == len(files)):
        raise InputError(
            f"The {len(files)} video_size_N files in {folder} hold only bytes. Give the segments' duration "
            "and a bitrate for each file. Pensieve's own are "
            "--segment-s 4 --bitrates 0.3,0.75,1.2,1.85,2.85,4.3."
        )
    sizes = []
    for path in sorted(files):
        check_size(path, limits.SIZE_TABLE_MB)
        table = find_numbers(path, "It should have a segment's bytes on each line.")
        found = table.read({0: "bytes"})
        sizes.append(found.columns[0])
        if table.width > 1 or not (sizes[-1] > 0).all() or len(sizes[-1]) != len(sizes[0]):
            raise InputError(
                f"{path} should have one size above 0 on each line, and as many as the other files."
            )
    mbit = np.array(sorted(sizes, key=np.sum)) * 8 / 1e6  # some sets count down from the highest quality
    return SizeTable(sorted(bitrates_mbps), np.full(mbit.shape[1], segment_s), mbit)


def _from_csv(path: Path, segment_s: float) -> SizeTable:
    import pandas as pd  # slow to import

    from optimizer.inputs.columns import read_columns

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
    return SizeTable(sizes.index.tolist(), durations_s, sizes.to_numpy() * 8 / 1e6, table.warnings)


def _require_full_grid(table: "Columns", rows: "pd.DataFrame") -> None:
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
