"""The record of a capacity search, as its `capacity.json` holds it: of a scenario, or of a URL."""

import math
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal, TypedDict

from analysis.runs.folder import read_stored
from analysis.runs.point import FORMAT, Interval
from analysis.statistics.requirements import Judgement
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json

CAPACITY_FILE = "capacity.json"
OVERLOAD, CLIENT = "overload", "client"  # what can limit a design, beside a figure


class Trial(TypedDict):
    """One load that was tried."""

    load: float
    basis: Literal["simulated", "measured"]
    meets: bool | None  # None: it can't tell
    limited_by: str | None
    figures: dict[str, float | None]  # by the names of `--require`; empty if it was overloaded
    ci95: dict[str, Interval | None]
    views: int
    point: str | None  # the folder of a measured trial, relative to that of capacity.json


class Design(TypedDict):
    """The answer for one design, which is a row of `testbed capacity --json`."""

    axis: Literal["lambda", "viewers"]  # what a load is
    requirements: list[str]
    holds: float | None  # the highest load that met them; None if none did
    fails: float | None  # the lowest load above it that did not; None if none failed
    limited_by: str | None  # what broke at `fails`: a figure's name, OVERLOAD or CLIENT
    policy: str | None  # these two are None for a URL
    routing: str | None
    vary: dict[str, Any]
    storage_ratio: float | None  # bytes stored for each byte of video
    mean_bitrate_mbps: float | None  # at `holds`
    confirmed: bool | None  # whether `--measure` bore `holds` out; None if not measured, or it can't tell
    warnings: list[str]
    trials: list[Trial]  # in the order they were made


def trial_of(load: float, judgement: Judgement, views: int, point: str | None = None) -> Trial:
    """A trial is a measured one if it has a point's folder."""
    found = {each.requirement.measure.name: each.found for each in judgement.findings if each.found}
    return Trial(
        load=load,
        basis="simulated" if point is None else "measured",
        meets=judgement.meets,
        limited_by=judgement.broke,
        figures={name: figure.value for name, figure in found.items()},
        ci95={name: list(figure.ci95) if figure.ci95 else None for name, figure in found.items()},
        views=views,
        point=point,
    )


def ranked(designs: list[Design]) -> list[Design]:
    """The highest load first, and of equal ones that with the least storage."""
    return sorted(designs, key=lambda design: (-(design["holds"] or 0), design["storage_ratio"] or 0))


def chosen(designs: list[Design]) -> Design:
    """Of the designs that can't be told from the one that carries most, that with the least storage."""
    first, *others = ranked(designs)
    most = first["holds"] or 0
    tied = takewhile(lambda other: other["holds"] and (other["fails"] or math.inf) > most, others)
    return min([first, *tied], key=lambda design: design["storage_ratio"] or 0)


def save_capacity(folder: Path, designs: list[Design], command: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / CAPACITY_FILE, {"format": FORMAT, "command": command, "designs": designs})


def read_capacity(folder: Path) -> tuple[list[Design], str]:
    """A folder's designs, and the command that searched them."""
    stored = read_stored(path := folder / CAPACITY_FILE)
    designs = stored.get("designs")
    if not (
        isinstance(designs, list)
        and designs
        and all(_has_keys(design, Design) and isinstance(design["trials"], list) for design in designs)
        and all(_has_keys(trial, Trial) for design in designs for trial in design["trials"])
        and all(_is_load(trial["load"]) for design in designs for trial in design["trials"])
        and all(each[end] is None or _is_load(each[end]) for each in designs for end in ("holds", "fails"))
    ):
        raise InputError(f"{path} is no longer as `testbed capacity` wrote it. Put it back, or search again.")
    return designs, str(stored.get("command", ""))


def _is_load(stored: Any) -> bool:
    return isinstance(stored, int | float) and 0 < stored < math.inf


def _has_keys(stored: Any, record: type) -> bool:
    return isinstance(stored, dict) and stored.keys() >= record.__annotations__.keys()
