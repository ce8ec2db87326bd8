"""Results as pandas frames, for notebooks. Times are in playback seconds."""

from pathlib import Path
from typing import Any

import pandas as pd

from analysis.result_file import Options, analyse_file
from analysis.runs.folder import labelled, points_frame, read_points, read_table
from analysis.runs.identity import experiment_digest
from analysis.runs.point import Point
from analysis.statistics.measures import STALL, as_replayed
from optimizer.inputs.errors import InputError


def load_points(folder: Path | str) -> pd.DataFrame:
    """One row for each point of a run. Only rows with the same `experiment_digest` are seeds of one thing."""
    points = read_points(folder)
    return points_frame(points).assign(experiment_digest=[experiment_digest(point) for point in points])


def load_streams(folder: Path | str) -> pd.DataFrame:
    """One row for each live stream of each point, with its planned and measured rate and load."""
    return _of_every_point(Path(folder), "streams")


def load_views(path: Path | str, **options: Any) -> pd.DataFrame:
    """One row for each view of a run folder, a JTL or a segment CSV.

    For a file, the options are the flags of `testbed analyze`: segment_s, startup_s, startup_segments,
    timestamps, speedup and min_segments. What the command would warn of is in `frame.attrs["warnings"]`.
    """
    return _load(Path(path), "views", Options(**options))


def load_segments(path: Path | str, **options: Any) -> pd.DataFrame:
    """One row for each segment that arrived. It takes what `load_views` takes."""
    return _load(Path(path), "segments", Options(**options))


def refuse_options(folder: Path, options: Options) -> None:
    """Raise InputError if an option that is meant for a file was given with a run folder."""
    if given := [name for name, value in vars(options).items() if value is not None]:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for a file, and {folder} is a run folder. "
            "To try another value than the run's, analyse a point's segments.csv."
        )


def _load(path: Path, table: str, options: Options) -> pd.DataFrame:
    if path.is_dir():
        refuse_options(path, options)
        return _of_every_point(path, table)
    analysed = analyse_file(path, options)
    frame: pd.DataFrame = getattr(analysed, table)
    frame.attrs["warnings"] = analysed.warnings
    return frame


def _of_every_point(folder: Path, table: str) -> pd.DataFrame:
    return labelled([(point, _table(point, table)) for point in read_points(folder)])


def _table(point: Point, name: str) -> pd.DataFrame:
    """A simulated view has the simulator's figures. Only `stall_s` stays empty: its figure is `replay_s`."""
    table = read_table(point, name)
    if name == "views" and point["simulate_only"]:
        return as_replayed(table).assign(**{STALL.column: table[STALL.column]})
    return table
