"""Plan files: written whole, and read only if they fit the scenario in every part."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.inputs.errors import InputError, suggestion
from optimizer.inputs.files import read_json, write_text
from optimizer.model.plan import Plan
from optimizer.model.system import Floats, Ints, System

FORMAT = 1
LIMIT_MB = 200
_ARRAYS = ("placement", "server_access", "stream_choice", "stream_weights", "quality_choice")
_KEYS = ("format", "policy", *_ARRAYS)
_ROUNDING = 1e-3  # lets a person write a third as 0.3333
_NOISE = 1e-9
_ANOTHER_SCENARIO = "The plan was made for another scenario: make a new one with `testbed plan`."


def save_plan(plan: Plan, path: Path | str) -> None:
    """Write the plan as JSON, with one line for each video or server."""
    parts = [f'"format": {FORMAT}', f'"policy": {json.dumps(plan.policy)}']
    for key in _ARRAYS:
        rows = ",\n    ".join(json.dumps(row, allow_nan=False) for row in getattr(plan, key).tolist())
        parts.append(f'"{key}": [\n    {rows}\n  ]')
    write_text(Path(path), "{\n  " + ",\n  ".join(parts) + "\n}\n")


def load_plan(path: Path | str, system: System) -> Plan:
    """Read a plan, and check it against the system that it is to run on."""
    document = read_json(Path(path), LIMIT_MB)
    try:
        _check_keys(document)
        return _plan(document, system)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_keys(document: Any) -> None:
    if not isinstance(document, dict) or "format" not in document:
        raise InputError("not a plan, since it has no `format` key. Make one with `testbed plan`.")
    found = document["format"]
    if type(found) not in (int, float) or found != FORMAT:
        newer = type(found) is int and found > FORMAT
        fix = "It is from a newer testbed: upgrade to read it" if newer else f"It must be {FORMAT}"
        raise InputError(f"format is {found!r:.40}. {fix}.")
    for key in document:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r:.40}. {suggestion(key, _KEYS)}")
    for key in _KEYS:
        if key not in document:
            raise InputError(f"the key {key!r} is missing. A plan has {', '.join(_KEYS)}.")
    if not isinstance(document["policy"], str) or not document["policy"].isprintable():
        raise InputError(f'policy is {document["policy"]!r:.40}. Give a name, such as "given".')


def _plan(document: dict[str, Any], system: System) -> Plan:
    videos, qualities = ("videos", system.videos), ("qualities", system.qualities)
    holders = (videos, qualities, ("holders (n)", system.n))
    listed = _numbers(document["placement"], "placement", holders)
    order = np.argsort(listed, axis=2)
    placement = _checked_placement(np.take_along_axis(listed, order, axis=2), system)
    access = _numbers(document["server_access"], "server_access", holders)
    quality = _numbers(document["quality_choice"], "quality_choice", (videos, qualities))
    weights = _by_stream(document["stream_weights"], "stream_weights", (), system)
    choice = _by_stream(document["stream_choice"], "stream_choice", (qualities,), system)
    plan = Plan(
        policy=document["policy"],
        placement=placement,
        server_access=np.take_along_axis(_shares(access, "server_access", system.k), order, axis=2),
        stream_choice=_shares(choice, "stream_choice", 1),
        stream_weights=_shares(weights, "stream_weights", 1, or_less=True),
        quality_choice=_shares(quality, "quality_choice", 1),
    )
    _check_used_streams_are_on(plan)
    return plan


def _numbers(value: Any, where: str, axes: tuple[tuple[str, int], ...]) -> Floats:
    _check_nesting(value, where, axes)
    return np.array(value, dtype=float)


def _check_nesting(value: Any, where: str, axes: tuple[tuple[str, int], ...]) -> None:
    (name, count), inner = axes[0], axes[1:]
    if not isinstance(value, list):
        raise InputError(f"{where} is {value!r:.40}. It must be a list of {count} {name}.")
    if len(value) != count:
        raise InputError(
            f"{where} has {len(value)} {name}, and the scenario has {count}. {_ANOTHER_SCENARIO}"
        )
    for index, item in enumerate(value):
        if inner:
            _check_nesting(item, f"{where}[{index}]", inner)
        elif type(item) not in (int, float) or not abs(item) < 1e9:
            raise InputError(f"{where}[{index}] is {item!r:.40}. It must be a share or a server number.")


def _by_stream(value: Any, key: str, middle: tuple[tuple[str, int], ...], system: System) -> Floats:
    """A server's rows are as long as its own stream count, or are padded with zeros to the largest."""
    if not isinstance(value, list) or len(value) != system.servers:
        _check_nesting(value, key, (("servers", system.servers),))
    widest = int(system.streams.max())
    padded = np.zeros((system.servers, *(count for _, count in middle), widest))
    for server, (rows, own) in enumerate(zip(value, system.streams.tolist(), strict=True)):
        first = rows[0] if middle and isinstance(rows, list) and rows else rows
        width = widest if isinstance(first, list) and len(first) == widest else own
        padded[server, ..., :width] = _numbers(rows, f"{key}[{server}]", (*middle, ("streams", width)))
        if padded[server, ..., own:].any():
            raise InputError(
                f"{key}[{server}] uses more than that server's {own} streams. {_ANOTHER_SCENARIO}"
            )
    return padded


def _checked_placement(placement: Floats, system: System) -> Ints:
    unknown = ~np.isin(placement, np.arange(system.servers)).all(axis=2)
    if at := _first(unknown | (np.diff(placement) == 0).any(axis=2)):
        raise InputError(
            f"placement{_index(at)} is {_listed(placement[at])}, not {system.n} different servers "
            f"from 0 to {system.servers - 1}. {_ANOTHER_SCENARIO}"
        )
    moved = (placement != system.placement).any(axis=2)
    moved[list(system.drawn_placement)] = False
    if at := _first(moved):
        raise InputError(
            f"placement{_index(at)} is {_listed(placement[at])}, and the scenario puts that video on "
            f"{_listed(system.placement[at])}. {_ANOTHER_SCENARIO}"
        )
    return placement.astype(np.int64)


def _shares(shares: Floats, key: str, total: int, or_less: bool = False) -> Floats:
    """Check shares and their sums, and take out what rounding left."""
    if at := _first((shares < -_NOISE) | (shares > 1 + _NOISE)):
        raise InputError(f"{key}{_index(at)} is {shares[at]:g}. It must be from 0 to 1.")
    shares = shares.clip(0, 1)
    sums = shares.sum(axis=-1)
    excess = np.maximum(sums - total, 0) if or_less else sums - total
    if at := _first(np.abs(excess) > _ROUNDING * total):
        wanted = f"k = {total}" if key == "server_access" else f"{'at most ' * or_less}{total}"
        other_code = key == "server_access" and np.allclose(sums, round(sums[at]))
        fix = _ANOTHER_SCENARIO if other_code else "Correct the shares."
        raise InputError(f"{key}{_index(at)} sums to {sums[at]:g}, and must sum to {wanted}. {fix}")
    # The error goes to the entries that are neither 0 nor 1, so that none leaves its range.
    room = np.where(excess[..., None] > 0, shares, 1 - shares) * ((shares > 0) & (shares < 1))
    fix_by = np.where(np.abs(excess) > _NOISE, excess, 0) / np.maximum(room.sum(axis=-1), _NOISE)
    return (shares - room * fix_by[..., None]).clip(0, 1)


def _check_used_streams_are_on(plan: Plan) -> None:
    used = np.zeros(plan.stream_choice.shape[:2], dtype=bool)
    video, quality, holder = np.nonzero(plan.server_access * plan.quality_choice[:, :, None])
    used[plan.placement[video, quality, holder], quality] = True
    off = plan.stream_weights[:, None, :] == 0
    if at := _first(used[:, :, None] & (plan.stream_choice > 0) & off):
        raise InputError(
            f"stream_choice{_index(at)} sends views to a stream that stream_weights{_index(at[::2])} "
            "switches off. Give the stream a weight, or no views."
        )


def _first(wrong: NDArray[np.bool_]) -> tuple[int, ...]:
    return tuple(np.argwhere(wrong)[0].tolist()) if wrong.any() else ()


def _index(at: tuple[int, ...]) -> str:
    return "".join(f"[{index}]" for index in at)


def _listed(servers: Floats | Ints) -> str:
    return f"[{', '.join(f'{server:g}' for server in servers)}]"
