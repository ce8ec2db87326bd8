"""Reading the folders that `testbed run` writes."""

from pathlib import Path
from typing import Any

import pandas as pd

from optimizer.errors import InputError
from optimizer.files import read_json

FORMAT = 1
Point = dict[str, Any]

_JSON_LIMIT_MB = 50
_POINT_KEYS = ("lambda", "policy", "routing", "views", "failed_views", "measured_s", "valid", "warnings")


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
    return sorted(points, key=lambda point: (point["lambda"], point["policy"], point["routing"], point["dir"]))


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
    return pd.read_csv(Path(point["dir"]) / f"{name}.csv")


def _read_point(folder: Path) -> Point:
    point = read_stored(folder / "point.json")
    if missing := [key for key in _POINT_KEYS if key not in point]:
        raise InputError(f"{folder / 'point.json'} lacks {', '.join(missing)}. Run that point again.")
    return {**point, "dir": str(folder.absolute())}
