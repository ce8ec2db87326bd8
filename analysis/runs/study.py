"""A study of bitrate rules, as `testbed play --out` stores it in study.json."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_json, write_text

STUDY_FILE = "study.json"
_FORMAT = 1
_LIMIT_MB = 1000
_NUMBERS = ("startup_delay_s", "rebuffer_s", "mean_bitrate_mbps", "switches", "qoe", "trace_s", "trace_mbps")


@dataclass(frozen=True)
class Study:
    """Every rule was played once on every trace."""

    created: str
    version: str  # of testbed
    flags: dict[str, Any]  # those of `play` that were given, by name
    bitrates_mbps: list[float]
    video_s: float
    warnings: list[str]  # of the readers
    plays: dict[str, list[Any]]  # columns: `rule`, `trace`, the figures of `play`, and the trace's own

    def frame(self) -> pd.DataFrame:
        """A row for each rule and trace."""
        return pd.DataFrame(self.plays)


def is_study(folder: Path) -> bool:
    """Whether `play` wrote this folder."""
    return (folder / STUDY_FILE).is_file()


def check_destination(folder: Path) -> None:
    """A study may replace an earlier one, but nothing else."""
    if folder.exists() and not is_study(folder) and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"--out is {folder}, which holds something other than a study. Name a new folder.")


def write_study(folder: Path, study: Study) -> None:
    """Store it, in one step."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = (
        f"  {json.dumps(key)}: {json.dumps(value)}"
        for key, value in {"format": _FORMAT, **vars(study)}.items()
    )
    write_text(folder / STUDY_FILE, "{\n" + ",\n".join(lines) + "\n}\n")


def read_study(folder: Path) -> Study:
    """The study in that folder."""
    path = folder / STUDY_FILE
    stored = read_json(path, _LIMIT_MB)
    if isinstance(stored, dict) and stored.get("format", _FORMAT) != _FORMAT:
        raise InputError(
            f"{path} has format {stored['format']!r}, and this release reads {_FORMAT}. Upgrade testbed."
        )
    try:
        study = Study(**{name: stored[name] for name in Study.__dataclass_fields__})
        plays = study.frame().set_index(["rule", "trace"])[list(_NUMBERS)].astype(float)
        if plays.empty or plays.unstack().isna().to_numpy().any():
            raise ValueError("it lacks some plays")
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Run `testbed play` again.") from None
    return study
