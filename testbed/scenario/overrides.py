"""Setting a dotted key in a scenario's tables, before they are checked."""

import copy
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from optimizer.inputs.errors import InputError
from testbed.scenario.tables import Document


def override(tables: dict[str, Any], key: str, value: Any) -> None:
    """A number in the key picks one entry of a list, from 0. Without one, every entry is set.

    A table that the file lacks is made. Whether the key is known is for the scenario's own checks to say.
    """
    steps = key.split(".")
    if not all(steps):
        raise InputError(f"{key!r} is not a key. Write it with dots, like code.k or servers.1.rate_mbps.")
    _set(tables, steps, 0, value, Document)


def _set(holder: Any, steps: list[str], depth: int, value: Any, schema: Any) -> None:
    step, above = steps[depth], ".".join(steps[:depth])
    slot: str | int = step
    if isinstance(holder, dict):
        schema = _field(schema, step)
    elif not isinstance(holder, list):
        raise InputError(f"{above} is one value, so it has no {step}. Set {above} itself.")
    elif not (step.isascii() and step.isdigit()):
        for entry in holder:
            _set(entry, steps, depth, value, schema)
        return
    elif (slot := int(step)) >= len(holder):
        raise InputError(f"{above} has no entry {step}. Its entries are numbered 0 to {len(holder) - 1}.")

    if depth == len(steps) - 1:
        holder[slot] = copy.deepcopy(value)
        return
    if isinstance(holder, dict) and holder.get(step, []) == []:
        holder[step] = [{}] if _is_list(schema) else {}
    _set(holder[slot], steps, depth + 1, value, schema)


def _field(schema: Any, name: str) -> Any:
    """The type of that key in the table or tables that the type describes, or None if there is none."""
    if isinstance(schema, type) and not get_args(schema) and issubclass(schema, BaseModel):
        return schema.model_fields[name].annotation if name in schema.model_fields else None
    return next(filter(None, (_field(inner, name) for inner in get_args(schema))), None)


def _is_list(schema: Any) -> bool:
    return any(get_origin(kind) is list for kind in (schema, *get_args(schema)))
