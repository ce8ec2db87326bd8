"""Where the points of several folders lie on common axes.

Inside one run, a point's own coordinates tell it from the others. Between runs more may differ. One or two
settings that do become axes of their own, and beyond that the runs are told apart by name.
"""

import os
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from analysis.runs.folder import read_points, read_run
from analysis.runs.point import Coordinates, Point, coordinates, fault_label, value_text
from optimizer.inputs.errors import InputError, suggestion
from optimizer.inputs.files import read_text
from optimizer.routing.rules import follows_plan

FOLDER = "folder"
_OTHER_NAMES = {"λ": "lambda", "plan": "policy"}
_MOST_NEW_AXES = 2
_SCENARIO_LIMIT_MB = 5


def axis_name(key: str) -> str:
    """The one name of an axis that has two."""
    return _OTHER_NAMES.get(key, key)


def place_points(folders: Sequence[Path], wanted: str | None = None) -> list[tuple[Point, Coordinates]]:
    """Every point of the folders, once, with its value on each axis. `wanted` must be one of the axes."""
    found = {Path(point["dir"]).resolve(): point for folder in folders for point in _in_order(folder)}
    points, names = list(found.values()), _short_names([path.parent for path in found])
    places = [_own_place(point) for point in points]
    axes = list(dict.fromkeys(axis for place in places for axis in place))
    if len(set(names)) > 1 or wanted not in (None, *axes) or min(map(len, places)) < len(axes):
        _add_axes(points, places, names, axes, wanted)
    return list(zip(points, places, strict=True))


def settings_of(point: Point) -> dict[str, Any]:
    """All that defines the point's experiment beside its coordinates, by dotted key."""
    run = read_run(Path(point["dir"]))
    return dict(_flat(_scenario(point))) | {
        "provider.kind": run.get("provider"),
        "client": point["client"],
        "max-stall": run.get("settings", {}).get("--max-stall"),
        "arrivals": run.get("settings", {}).get("--arrivals digest"),
        "simulate-only": point["simulate_only"],
    }


def is_part_of(key: str, axis: str) -> bool:
    """Whether the axis sets that key, as `servers.streams` sets `servers.1.streams`."""
    parts, whole = ([step for step in name.split(".") if not step.isdigit()] for name in (key, axis))
    return parts[: len(whole)] == whole


def _in_order(folder: Path) -> list[Point]:
    """The optimised plan comes first, and then the default routing, as others are set against those."""
    return sorted(
        read_points(folder),
        key=lambda point: (point["policy"] != "optimized", not follows_plan(point["routing"])),
    )


def _own_place(point: Point) -> Coordinates:
    place = coordinates(point)
    place["policy"] = place.pop("plan") or place["policy"]
    # As they were asked for, since a point has the times at which they took effect, and those always differ.
    asked = read_run(Path(point["dir"])).get("settings", {}).get("--fault")
    return place | {"faults": ", ".join(asked or map(fault_label, point["faults"]))}


def _add_axes(
    points: list[Point], places: list[Coordinates], names: list[str], axes: list[str], wanted: str | None
) -> None:
    scenarios = [_scenario(point) for point in points]
    settings = [settings_of(point) for point in points]
    keys = list(dict.fromkeys(key for own in settings for key in own))
    if wanted is not None and wanted not in (*axes, FOLDER):
        if wanted not in keys and all(_look_up(scenario, wanted) is None for scenario in scenarios):
            raise InputError(
                f"--x {wanted} is neither an axis of these points nor a key in their scenario files. "
                f"{suggestion(wanted, [*axes, FOLDER, *keys])}"
            )
        axes = [*axes, wanted]
    differing = [
        key
        for key in keys
        if len({own.get(key) for own in settings}) > 1 and not any(is_part_of(key, axis) for axis in axes)
    ]
    by_name = len(differing) > _MOST_NEW_AXES
    for place, scenario, own in zip(places, scenarios, settings, strict=True):
        for axis in axes if by_name else [*axes, *differing]:
            place.setdefault(axis, own[axis] if axis in own else _look_up(scenario, axis))
    if by_name:  # runs of the same experiment share the first one's name
        first: dict[tuple[Any, ...], str] = {}
        for place, own, name in zip(places, settings, names, strict=True):
            place[FOLDER] = first.setdefault(tuple(own.get(key) for key in differing), name)
    if wanted == FOLDER or _clash(points, places, names):
        for place, name in zip(places, names, strict=True):
            place[FOLDER] = name


def _clash(points: list[Point], places: list[Coordinates], names: list[str]) -> bool:
    """Whether two runs have points in one place that can't be pooled: one seed twice, or two plans."""
    seen: dict[frozenset[Any], list[tuple[str, Any, bytes]]] = {}
    for point, place, name in zip(points, places, names, strict=True):
        path = Path(point["dir"]) / "plan.json"
        plan = path.read_bytes() if path.exists() else b""
        earlier = seen.setdefault(frozenset((place | {"seed": None}).items()), [])
        if any(run != name and (seed == place["seed"] or other != plan) for run, seed, other in earlier):
            return True
        earlier.append((name, place["seed"], plan))
    return False


def _short_names(runs: list[Path]) -> list[str]:
    if len({run.name for run in runs}) == len(set(runs)):
        return [run.name for run in runs]
    return [os.path.relpath(run, os.path.commonpath(runs)) for run in runs]


def _scenario(point: Point) -> dict[str, Any]:
    path = Path(point["dir"]) / "scenario.toml"
    try:
        tables = tomllib.loads(read_text(path, _SCENARIO_LIMIT_MB)) if path.exists() else {}
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} can't be read ({error}). Put back the file that `run` wrote.") from None
    # The scenario's seed places the videos, and is not the axis of that name, which draws the schedule.
    tables["scenario-seed"] = tables.pop("seed", 1)
    return {key: value for key, value in tables.items() if key not in ("format", "provider", "experiment")}


def _flat(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A key that is the same in all entries of a list is given once, with no number."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
            entries = [dict(_flat(entry)) for entry in value]
            for number, entry in enumerate(entries):
                for key, inner in entry.items():
                    shared = all(other.get(key) == inner for other in entries)
                    yield f"{prefix}{name}.{'' if shared else f'{number}.'}{key}", inner
        else:
            yield prefix + name, _hashable(value)


def _look_up(value: Any, key: str) -> Any:
    """A dotted key's value, or None where the scenario leaves it at its default."""
    step, _, rest = key.partition(".")
    if not key:
        return _hashable(value)
    if isinstance(value, dict):
        return _look_up(value.get(step), rest)
    if not isinstance(value, list):
        return None
    if step.isdecimal():
        return _look_up(value[int(step)], rest) if int(step) < len(value) else None
    found = [_look_up(entry, key) for entry in value]
    return found[0] if len(set(found)) == 1 else value_text(found)


def _hashable(value: Any) -> Any:
    return value_text(value) if isinstance(value, dict | list) else value
