"""A point's identity: a digest of all that made it but its seed. Only points with the same one are pooled.

It is worked out from what the point's folder holds, so a folder of an earlier release is judged by what it
recorded. The number of views, the warm-up and the speed-up are left out: they change how well a figure is
known, and not what it is a figure of.
"""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from analysis.runs.folder import read_run
from analysis.runs.point import Point, fault_label, value_text
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text

SEGMENT_SIZES = "digest of the videos' segment sizes"
_SCENARIO_LIMIT_MB = 5
_OWN_FIELDS = ("lambda", "policy", "plan", "routing", "schedule", "client", "simulate_only")
_LOAD_TEST_FIELDS = ("urls", "viewers", "rule")
# Settings of a run that only size the sample, or that each point has for itself. All others count.
_IDLE_SETTINGS = {
    *("--views", "--warmup", "--precision", "--seed", "--speedup", "origin", "list of --vary keys"),
    *("--schedule", "--client", "--simulate-only", "--plan digest", "provider", "scenario digest"),
}
_IDLE_KEYS = ("format", "experiment.schedule", "provider.tag")
_DEFAULT_KEYS = {"seed": 1, "provider.kind": "local"}


def experiment_digest(point: Point) -> str:
    """The same for two points only if they are of one experiment, whatever their seeds."""
    return str(dict(point).get("experiment_digest") or digest(recorded_inputs(point)))


def digest(inputs: Mapping[str, Any]) -> str:
    """Of named JSON values, in any order."""
    return short_digest(json.dumps(inputs, sort_keys=True).encode())


def short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def recorded_inputs(point: Point) -> dict[str, Any]:
    """All that made the point, as far as its folder tells: a text or a number under each name."""
    folder, fields = Path(point["dir"]), dict(point)
    run = read_run(folder)
    settings = run.get("settings", {})
    inputs = {name: value for name, value in settings.items() if name not in _IDLE_SETTINGS}
    inputs |= {name: fields.get(name) for name in (*_OWN_FIELDS, *_LOAD_TEST_FIELDS)}
    if point["sampler"] != "stock":  # which is all that the first release had, and it did not say so
        inputs["sampler"] = point["sampler"]
    # As they were asked for, if that is known: the times at which they took effect always differ.
    inputs["--fault"] = settings.get("--fault") or list(map(fault_label, point["faults"]))
    inputs |= run.get("media", {})
    if inputs.get(SEGMENT_SIZES) == short_digest(b""):
        del inputs[SEGMENT_SIZES]
    inputs |= _scenario_keys(folder / "scenario.toml")
    inputs |= _named_files(folder, run, inputs)
    for path in sorted((folder / "rule").rglob("*.py")):
        inputs[f"rule {path.relative_to(folder / 'rule')}"] = short_digest(path.read_bytes())
    if (folder / "plan.json").exists():
        inputs["plan.json"] = short_digest((folder / "plan.json").read_bytes())
    return {name: _plain(value) for name, value in inputs.items() if _is_set(value)}


def differing_inputs(points: Sequence[Point]) -> list[str]:
    """The names of those recorded inputs that are not the same for all the points."""
    recorded = [recorded_inputs(point) for point in points]
    names = dict.fromkeys(name for inputs in recorded for name in inputs)
    return [name for name in names if len({inputs.get(name) for inputs in recorded}) > 1]


def scenario_tables(path: Path) -> dict[str, Any]:
    """A point's scenario.toml as it was written, or nothing if it has none."""
    try:
        return tomllib.loads(read_text(path, _SCENARIO_LIMIT_MB)) if path.exists() else {}
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} can't be read ({error}). Put back the file that `run` wrote.") from None


def _scenario_keys(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    keys = _DEFAULT_KEYS | dict(_dotted(scenario_tables(path)))
    # The scenario's seed places the videos. The axis of that name only draws the schedule.
    keys["scenario-seed"] = keys.pop("seed")
    # A key that is set to false differs from one that is left out, whose default may be true.
    return {
        key: value_text(value) if isinstance(value, bool) else value
        for key, value in keys.items()
        if key not in _IDLE_KEYS
    }


def _named_files(folder: Path, run: dict[str, Any], inputs: dict[str, Any]) -> dict[str, Any]:
    """Each file's name and contents take the place of its path, so that a project can move."""
    if (folder / "content.json").exists():
        return {
            key: f"{Path(file['path']).name} {file['sha256'][:12]}"
            for key, file in run.get("files", {}).items()
            if isinstance(file, dict)
        }
    # The first release kept one digest, of the scenario's text and its videos' segments.
    has_files = any(key.endswith((".source", ".sizes")) for key in inputs)
    return {"scenario digest": run.get("settings", {}).get("scenario digest")} if has_files else {}


def _dotted(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = {str(number): entry or "{}" for number, entry in enumerate(value)}
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _dotted(inner, f"{key}.{name}" if key else name)
    else:
        yield key, value


def _is_set(value: Any) -> bool:
    """So that a setting which a later release adds changes no digest until it is used."""
    return not (value is None or value is False or value in ([], {}))


def _plain(value: Any) -> Any:
    """A value that can be hashed, and is the same whether 2 or 2.0 was written."""
    if isinstance(value, list):
        return value_text([_plain(inner) for inner in value])
    if isinstance(value, dict):
        return value_text({key: _plain(value[key]) for key in sorted(value)})
    return int(value) if isinstance(value, float) and value.is_integer() else value
