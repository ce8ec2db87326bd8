"""Reading the folders that `testbed run` writes."""

import hashlib
from pathlib import Path
from typing import Any, cast

import pandas as pd

from analysis.runs.point import (
    AXES,
    FORMAT,
    Point,
    blank_point,
    coordinates,
    fault_label,
    is_load_test,
    sweep_order,
)
from analysis.runs.study import is_study
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size, read_json

_JSON_LIMIT_MB = 50
_TABLE_LIMIT_MB = 4000
_LABELS = ("lambda", "policy", "routing", "valid")
_POINT_KEYS = (*_LABELS, "views", "failed_views", "measured_s", "warnings")
_TABLES: dict[str, dict[Any, Any]] = {
    "views": {
        "view": int,
        "video": int,
        "failed": bool,
        "start_s": float,
        "stall_s": float,
    },
    "segments": {"view": int, "segment": int, "done_s": float, "duration_s": float},
    "streams": {"server": int, "planned_mbps": float, "achieved_mbps": float, "measured_load": float},
    "timeline": dict.fromkeys(
        ("time_s", "viewers", "starting", "stalled", "bitrate_mbps", "traffic_mbps", "errors"), float
    ),
}

_NAMES = ("group", "link", "failure")  # text, even if it reads like a number or like "None"
_BLANKS = ["", "nan", "NaN", "NA"]


def read_points(folder: Path | str) -> list[Point]:
    """The finished points of a run folder, or the one point of a point's folder."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that `testbed run` wrote.")
    if (folder / "point.json").exists():
        return [_read_point(folder)]
    finished = [path.parent for path in folder.glob("*/point.json") if not path.parent.name.startswith(".")]
    if not finished and is_study(folder):
        raise InputError(
            f"{folder} is a study of bitrate rules, with no points. `testbed report` gives its answer."
        )
    if not finished:
        raise InputError(f"{folder} holds no finished point. Give the folder that `testbed run` wrote.")
    points = [_read_point(path) for path in finished]
    return sorted(points, key=lambda point: (sweep_order(point), point["dir"]))


def read_run(folder: Path) -> dict[str, Any]:
    """What a run's points share, as far as it is known.

    For a point's folder, `startup_s`, `segment_s`, `bitrates_mbps`, `videos` and `size_scale` are that
    point's own, since `--vary` can change them.
    """
    home = folder.resolve().parent if (folder / "point.json").exists() else folder
    paths = (home / "run.json", folder / "content.json")
    return {key: value for path in paths if path.exists() for key, value in read_stored(path).items()}


def read_stored(path: Path) -> dict[str, Any]:
    stored = read_json(path, _JSON_LIMIT_MB)
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise InputError(f"{path} has no format number, so `testbed run` did not write it.")
    if stored["format"] > FORMAT:
        raise InputError(
            f"{path} has format {stored['format']}, and this release reads up to {FORMAT}. Upgrade testbed."
        )
    return stored


def read_table(point: Point, name: str) -> pd.DataFrame:
    """A point's views, segments, streams or timeline. One that it can't have, as if overloaded, is empty."""
    if point.get("overloaded") or (name == "streams" and is_load_test(point)):
        return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in _TABLES[name].items()})
    path = Path(point["dir"]) / f"{name}.csv"
    check_size(path, _TABLE_LIMIT_MB)
    fix = "It is no longer as `testbed run` wrote it: put that file back, or run the point again."
    try:
        header = pd.read_csv(path, nrows=0).columns
        blanks = {column: [""] if column in _NAMES else _BLANKS for column in header}
        kinds = _TABLES[name] | dict.fromkeys(_NAMES, str)
        table = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=blanks)
    except ValueError as error:
        raise InputError(f"{path} can't be read ({error}). {fix}") from None
    needed = [*_TABLES[name], *(["replay_s"] if name == "views" and not is_load_test(point) else [])]
    if missing := [column for column in needed if column not in table]:
        raise InputError(f"{path} lacks the column {missing[0]}. {fix}")
    return table


def points_frame(points: list[Point]) -> pd.DataFrame:
    """The points with one value in each cell: a column for each axis, and two for each interval."""
    rows = []
    for point in points:
        fields: dict[str, Any] = dict(point)
        row = {key: fields[key] for key in _POINT_KEYS} | coordinates(point) | fields | point["checks"]
        for key in [key for key in row if key.endswith(("ci95", "ci95_s"))]:
            name, _, unit = key.rpartition("ci95")
            row[f"{name}ci95_low{unit}"], row[f"{name}ci95_high{unit}"] = row.pop(key) or (None, None)
        row["warnings"] = " ".join(point["warnings"])
        row["faults"] = ", ".join(map(fault_label, point["faults"]))
        rows.append(
            {key: cell for key, cell in row.items() if key != "format" and not isinstance(cell, dict | list)}
        )
    frame = pd.DataFrame(rows)
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def labelled(tables: list[tuple[Point, pd.DataFrame]]) -> pd.DataFrame:
    """Several points' tables as one, with columns in front that tell the points apart."""
    labels = [coordinates(point) | {"valid": point["valid"]} for point, _ in tables]
    first = [axis for axis in _LABELS if any(axis in label for label in labels)]
    others = [
        axis
        for axis in dict.fromkeys(axis for label in labels for axis in label)
        if axis not in _LABELS and (axis not in AXES or len({label.get(axis) for label in labels}) > 1)
    ]
    parts = [
        pd.DataFrame(
            {key: label.get(key) for key in (*first, *others) if key not in table}, index=table.index
        ).join(table)
        for label, (_, table) in zip(labels, tables, strict=True)
    ]
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


def _read_point(folder: Path) -> Point:
    stored = read_stored(folder / "point.json")
    if missing := [key for key in _POINT_KEYS if key not in stored]:
        raise InputError(f"{folder / 'point.json'} lacks {', '.join(missing)}. Run that point again.")
    if "seed" not in stored:
        stored |= _once_shared(folder, stored)
    return cast(Point, blank_point() | stored | {"dir": str(folder.absolute())})


def _once_shared(folder: Path, stored: dict[str, Any]) -> dict[str, Any]:
    """The first release kept these once for the whole run, and not in each point."""
    run = read_run(folder)
    is_trace = run.get("settings", {}).get("--arrivals digest")
    return {
        "seed": run.get("seed"),
        "schedule": stored.get("schedule", "trace" if is_trace else "random"),
        "schedule_digest": stored.get("schedule_digest") or schedule_digest(folder),
    }


def schedule_digest(folder: Path) -> str | None:
    """It is the same for two points' folders if they played the same views."""
    path = folder / "schedule.csv"
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12] if path.exists() else None
