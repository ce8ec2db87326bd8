"""Reading the folders that `testbed run` writes."""

from pathlib import Path
from typing import Any

import pandas as pd

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size, read_json

FORMAT = 1
Point = dict[str, Any]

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
        "replay_s": float,
    },
    "segments": {"view": int, "segment": int, "done_s": float, "duration_s": float},
    "streams": {"server": int, "planned_mbps": float, "achieved_mbps": float, "measured_load": float},
}


def read_points(folder: Path | str) -> list[Point]:
    """The finished points of a run folder, or the one point of a point's folder."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that `testbed run` wrote.")
    if (folder / "point.json").exists():
        return [_read_point(folder)]
    finished = [path.parent for path in folder.glob("*/point.json") if not path.parent.name.startswith(".")]
    if not finished:
        raise InputError(f"{folder} holds no finished point. Give the folder that `testbed run` wrote.")
    points = [_read_point(path) for path in finished]
    return sorted(
        points, key=lambda point: (point["lambda"], point["policy"], point["routing"], point["dir"])
    )


def read_run(folder: Path) -> dict[str, Any]:
    """What a run's points share. Empty for a point that was moved away from its run."""
    home = folder.resolve().parent if (folder / "point.json").exists() else folder
    return read_stored(home / "run.json") if (home / "run.json").exists() else {}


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
    """A point's views, segments or streams."""
    path = Path(point["dir"]) / f"{name}.csv"
    check_size(path, _TABLE_LIMIT_MB)
    fix = "It is no longer as `testbed run` wrote it: put that file back, or run the point again."
    try:
        table = pd.read_csv(path, dtype=_TABLES[name])
    except ValueError as error:
        raise InputError(f"{path} can't be read ({error}). {fix}") from None
    if missing := [column for column in _TABLES[name] if column not in table]:
        raise InputError(f"{path} lacks the column {missing[0]}. {fix}")
    return table


def points_frame(points: list[Point]) -> pd.DataFrame:
    """The points with one value in each cell: intervals as two columns, and warnings as one text."""
    rows = []
    for point in points:
        row = {key: point[key] for key in _POINT_KEYS} | point | point.get("checks", {})
        for name in ("ci95", "steady_ci95"):
            row[f"{name}_low_s"], row[f"{name}_high_s"] = row.pop(f"{name}_s", None) or (None, None)
        row["warnings"] = " ".join(point["warnings"])
        row["faults"] = ", ".join(map(fault_label, point.get("faults", [])))
        rows.append({key: value for key, value in row.items() if key not in ("format", "checks")})
    frame = pd.DataFrame(rows)
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def labelled(tables: list[tuple[Point, pd.DataFrame]]) -> pd.DataFrame:
    """Several points' tables as one, with columns in front that tell the points apart."""
    parts = [
        pd.DataFrame({key: point[key] for key in _LABELS}, index=table.index).join(table)
        for point, table in tables
    ]
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


def fault_label(fault: dict[str, Any]) -> str:
    factor = f" ×{fault['factor']:g}" if fault["kind"] == "slow" else ""
    return f"{fault['kind']} {fault['host']}{factor} at {fault['at_s']:g} s"


def _read_point(folder: Path) -> Point:
    point = read_stored(folder / "point.json")
    if missing := [key for key in _POINT_KEYS if key not in point]:
        raise InputError(f"{folder / 'point.json'} lacks {', '.join(missing)}. Run that point again.")
    return {**point, "dir": str(folder.absolute())}


def point_label(point: Point) -> str:
    routing = "" if point["routing"] == "plan" else f", {point['routing']} routing"
    return f"λ = {point['lambda']:g}, {point['policy']}{routing}"
