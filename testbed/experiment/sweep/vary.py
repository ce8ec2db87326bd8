"""`--vary`: axes that are keys of the scenario."""

import json
import re
import tomllib
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

from optimizer.inputs.errors import InputError

Axes = dict[str, list[Any]]

_FORM = "Write it like code.k=1,3 or 'code={n=5,k=3},{n=3,k=1}'."
_FIXED = ("format", "provider", "provider.kind")
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


def parse_axes(texts: list[str]) -> Axes:
    """Each text is KEY=V1,V2, where a value is TOML or a bare word."""
    axes: Axes = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (key and equals and values):
            raise InputError(f"--vary {text!r} is not KEY=V1,V2. {_FORM}")
        if key in axes:
            raise InputError(f"--vary names {key} twice. Give all its values in one list, with commas.")
        axes[key] = [_value(value.strip(), text) for value in _split(values)]
    return axes


def check_axes(axes: Axes) -> None:
    """Refuse axes that can't all take effect. Their keys and values are for the scenario to check."""
    for key, values in axes.items():
        if key in _FIXED:
            raise InputError(
                f"--vary can't change {key}, since that needs another deployment. "
                "Run each scenario, and give both folders to `testbed report`."
            )
        if not values:
            raise InputError(f"--vary gives {key} no value. {_FORM}")
        try:
            json.dumps(values, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"--vary gives {key} the values {values}, and no scenario key takes them."
            ) from None
    for first, second in combinations(axes, 2):
        if _overlap(first.split("."), second.split(".")):
            raise InputError(
                f"--vary names both {first} and {second}, and one would undo the other. Drop one."
            )


def variations(axes: Axes) -> list[dict[str, Any]]:
    """Every combination of values, as the overrides of a scenario. With no axis there is one, of nothing."""
    distinct = [{json.dumps(value, sort_keys=True): value for value in axes[key]}.values() for key in axes]
    return [dict(zip(axes, values, strict=True)) for values in product(*distinct)]


def _overlap(first: list[str], second: list[str]) -> bool:
    """Whether two keys set some of the same values. A key with no entry's number sets every entry."""
    if not (first and second):
        return True
    if first[0].isdigit() != second[0].isdigit():
        return _overlap(first[first[0].isdigit() :], second[second[0].isdigit() :])
    return first[0] == second[0] and _overlap(first[1:], second[1:])


def _split(values: str) -> Iterator[str]:
    """At the commas that are outside quotes and brackets."""
    depth, value = 0, ""
    for token in _TOKEN.findall(values):
        depth += (token in ("{", "[")) - (token in ("}", "]"))
        if token == "," and depth == 0:
            yield value
            value = ""
        else:
            value += token
    yield value


def _value(value: str, text: str) -> Any:
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        if not value or re.search(r"""[][{}"'=\n]""", value):
            raise InputError(f"--vary {text!r}: {value!r} is not a TOML value. {_FORM}") from None
        return value
    return parsed
