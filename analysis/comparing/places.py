"""Where the points of several folders lie on common axes.

Inside one run, a point's own coordinates tell it from the others. Between runs more may differ. One or two
settings that do become axes of their own, and beyond that the runs are told apart by name. Whatever the axes,
two points share a place only if they are seeds of one experiment.
"""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from analysis.runs.folder import read_points, read_run
from analysis.runs.identity import differing_inputs, experiment_digest, recorded_inputs, scenario_tables
from analysis.runs.point import (
    Coordinates,
    Point,
    coordinates,
    fault_label,
    is_load_test,
    plan_name,
    value_text,
)
from optimizer.inputs.errors import InputError, suggestion
from optimizer.routing.rules import PLAN_ROUTING, follows_plan

FOLDER, EXPERIMENT = "folder", "experiment"
_OTHER_NAMES = {"λ": "lambda", "plan": "policy"}
_AS_AXES = {"--arrivals digest": "arrivals", "simulate_only": "simulate-only"}
_MOST_NEW_AXES = 2
# Inputs that mostly follow from an axis or a setting. They are named only where nothing else differs.
_IMPLIED = re.compile(
    r"plan|plan\.json|rule .*|schedule|sampler|fault|.*digest.*|(experiment\.|provider\.(?!kind$)).*"
)


def axis_name(key: str) -> str:
    """The one name of an axis that has two."""
    return _OTHER_NAMES.get(key, key)


def points_in(folders: Sequence[Path]) -> list[Point]:
    """Every point of the folders, once."""
    found = {Path(point["dir"]).resolve(): point for folder in folders for point in _in_order(folder)}
    return list(found.values())


def place_points(points: Sequence[Point], wanted: str | None = None) -> list[Coordinates]:
    """Each point's value on each axis. `wanted` must be one of the axes."""
    if len(kinds := {is_load_test(point): point["dir"] for point in points}) > 1:
        raise InputError(
            f"{kinds[True]} is a load test, and {kinds[False]} is a run. A fixed crowd is not like views "
            "that arrive at a rate, so give folders of one kind."
        )
    names = _short_names([Path(point["dir"]).resolve().parent for point in points])
    places = [_own_place(point) for point in points]
    axes = list(dict.fromkeys(axis for place in places for axis in place))
    if len(set(names)) > 1 or wanted not in (None, *axes) or min(map(len, places)) < len(axes):
        _add_axes(points, places, names, axes, wanted)
    _part_experiments(points, places, names)
    return places


def settings_of(point: Point) -> dict[str, Any]:
    """All that made the point, by the names that axes have."""
    inputs = recorded_inputs(point)
    return {_AS_AXES.get(name, name.removeprefix("--")): value for name, value in inputs.items()}


def is_part_of(key: str, axis: str) -> bool:
    """Whether the axis sets that key. `servers.streams` sets `servers.1.streams`; `servers.0` does not."""
    pattern = r"(\.\d+)?\.".join(map(re.escape, axis.split(".")))
    return bool(re.fullmatch(rf"{pattern}(\..*)?", key))


def _in_order(folder: Path) -> list[Point]:
    """The optimised plan comes first, and then the default routing, as others are set against those."""
    return sorted(
        read_points(folder),
        key=lambda point: (
            point["policy"] != "optimized",
            not follows_plan(point["routing"] or PLAN_ROUTING),
        ),
    )


def _own_place(point: Point) -> Coordinates:
    place = coordinates(point)
    if is_load_test(point):
        return place
    del place["plan"]
    # As they were asked for, since a point has the times at which they took effect, and those always differ.
    asked = read_run(Path(point["dir"])).get("settings", {}).get("--fault")
    return place | {
        "policy": plan_name(point),
        "faults": ", ".join(asked or map(fault_label, point["faults"])),
    }


def _add_axes(
    points: Sequence[Point], places: list[Coordinates], names: list[str], axes: list[str], wanted: str | None
) -> None:
    scenarios = [scenario_tables(Path(point["dir"]) / "scenario.toml") for point in points]
    settings = [settings_of(point) for point in points]
    if wanted is not None and wanted not in (*axes, FOLDER):
        keys = list(dict.fromkeys(key for own in settings for key in own))
        if wanted not in keys and all(_look_up(scenario, wanted) is None for scenario in scenarios):
            raise InputError(
                f"--x {wanted} is neither an axis of these points nor a key in their scenario files. "
                f"{suggestion(wanted, [*axes, FOLDER, *keys, *map(_unnumbered, keys)])}"
            )
        axes = [*axes, wanted]
    for place, scenario, own in zip(places, scenarios, settings, strict=True):
        for axis in axes:
            found = None if axis == "seed" else _look_up(scenario, axis)
            place.setdefault(axis, own.get(axis) if found is None else found)
    others = _differing(
        settings, lambda key: not (_IMPLIED.fullmatch(key) or any(is_part_of(key, axis) for axis in axes))
    )
    first: dict[tuple[Any, ...], str] = {}  # runs of the same experiment share the first one's name
    for place, own, name in zip(places, others, names, strict=True):
        place |= own if len(own) <= _MOST_NEW_AXES else {FOLDER: first.setdefault(tuple(own.values()), name)}
        if wanted == FOLDER:
            place[FOLDER] = name


def _part_experiments(points: Sequence[Point], places: list[Coordinates], names: list[str]) -> None:
    """Add axes until the points in each place are of one experiment, and no seed of it is there twice."""

    def sharing() -> list[list[int]]:
        groups: dict[frozenset[Any], list[int]] = {}
        for number, place in enumerate(places):
            groups.setdefault(frozenset((place | {"seed": None}).items()), []).append(number)
        return [group for group in groups.values() if len(group) > 1]

    def mixed() -> list[list[int]]:
        return [group for group in sharing() if len({digests[each] for each in group}) > 1]

    def is_repeated(group: list[int]) -> bool:
        return len({(names[each], points[each]["seed"]) for each in group}) > len(
            {points[each]["seed"] for each in group}
        )

    if not sharing():
        return
    digests = [experiment_digest(point) for point in points]
    if groups := mixed():
        settings = [recorded_inputs(point) for point in points]
        keys = dict.fromkeys(key for group in groups for key in differing_inputs([points[n] for n in group]))
        values = {(name, *map(own.get, keys)) for name, own in zip(names, settings, strict=True)}
        # An axis that also varies inside a run, as a plan does with the policy, would part its points twice.
        if len(keys) <= _MOST_NEW_AXES and len(values) == len(set(names)):
            for place, own in zip(places, settings, strict=True):
                place |= {key: own.get(key) for key in keys}
    if len(set(names)) > 1 and (mixed() or any(map(is_repeated, sharing()))):
        for place, name in zip(places, names, strict=True):
            place[FOLDER] = name
    if groups := mixed():
        for number, place in enumerate(places):
            place[EXPERIMENT] = digests[number] if any(number in group for group in groups) else ""


def _differing(settings: list[dict[str, Any]], counts: Callable[[str], bool]) -> list[dict[str, Any]]:
    """Only the keys that differ. One that is alike in all entries of a list is given once, with no number."""
    alike: dict[str, list[str]] = {}
    for key in dict.fromkeys(key for own in settings for key in own):
        alike.setdefault(_unnumbered(key), []).append(key)
    names: dict[str, str] = {}
    for name, keys in alike.items():
        is_shared = all(map(counts, keys)) and all(
            len({own.get(key) for key in keys}) == 1 for own in settings
        )
        names |= {name: keys[0]} if is_shared else {key: key for key in filter(counts, keys)}
    names = {name: key for name, key in names.items() if len({own.get(key) for own in settings}) > 1}
    return [{name: own.get(key) for name, key in names.items()} for own in settings]


def _unnumbered(key: str) -> str:
    return re.sub(r"\.\d+(?=\.)", "", key)


def _short_names(runs: list[Path]) -> list[str]:
    if len({run.name for run in runs}) == len(set(runs)):
        return [run.name for run in runs]
    return [os.path.relpath(run, os.path.commonpath(runs)) for run in runs]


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
