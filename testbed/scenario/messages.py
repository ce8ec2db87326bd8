"""Pydantic's complaints, as sentences that name the key, the value and the fix."""

import difflib
import json
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from optimizer.inputs.errors import suggestion

Model = type[BaseModel]

_FIXES = {
    "int_type": "Write a whole number, with no quotes or decimal point.",
    "float_type": "Write a number, with no quotes or unit.",
    "finite_number": "Write a finite number.",
    "string_type": "Write text in quotes.",
    "bool_type": "Write true or false, with no quotes.",
    "list_type": "Write a list in square brackets.",
    "greater_than": "It must be above {gt}.",
    "greater_than_equal": "It must be at least {ge}.",
    "less_than": "It must be below {lt}.",
    "less_than_equal": "It must be at most {le}.",
    "too_short": "Give at least {min_length}.",
    "too_long": "It has {actual_length} entries, and the limit is {max_length}.",
    "literal_error": "Write {expected}.",
}


def explain(error: ValidationError, root: Model) -> str:
    """One complaint. An unknown key goes first, as it is often why another is missing."""
    detail = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    kind, context = detail["type"], detail.get("ctx", {})
    key, owner, tables = _follow(root, detail["loc"])
    name = str(detail["loc"][-1]) if detail["loc"] else ""
    if kind == "extra_forbidden":
        return f"{key} is not a known key. {_nearest_key(name, owner, root)}"
    if kind == "missing":
        return f"{key} is missing. Add {_example(key, owner, name) if tables else f'`{name} = ...`'}."
    if kind == "union_tag_invalid":
        return f"{key}.kind = {_shown(context['tag'])} is not known. " + suggestion(
            context["tag"], map(_kind, tables)
        )
    if tables and kind in ("list_type", "model_type", "model_attributes_type"):
        return f"{key} has the wrong form. Write it as {_example(key, owner, name)}."
    if kind in _FIXES:
        fix = _FIXES[kind].format(**{bound: _plain(value) for bound, value in context.items()})
    else:
        said = detail["msg"].removeprefix("Value error, ").rstrip(".")
        fix = f"{said[:1].upper()}{said[1:]}."
    if tables and isinstance(detail["input"], dict):
        return f"{key}: {fix}"
    return f"{key} = {_shown(detail['input'])}. {fix}"


def _follow(root: Model, location: tuple[int | str, ...]) -> tuple[str, Model, list[Model]]:
    """The key as a user would write it, the table that it is in, and the tables that it may hold."""
    key, owner, tables = "", root, [root]
    for step in location:
        if isinstance(step, int):
            key += f"[{step}]"
        elif len(tables) > 1:
            tables = [table for table in tables if _kind(table) == step]
        elif tables:
            owner, key = tables[0], f"{key}.{step}"
            field = owner.model_fields.get(step)
            tables = list(_tables_in(field.annotation)) if field else []
    return key.removeprefix("."), owner, tables


def _tables_in(annotation: Any) -> Iterator[Model]:
    for argument in get_args(annotation):
        yield from _tables_in(argument)
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation


def _kind(table: Model) -> str:
    field = table.model_fields.get("kind")
    return get_args(field.annotation)[0] if field else ""


def _nearest_key(name: str, owner: Model, root: Model) -> str:
    known = list(owner.model_fields)
    with_unit = [key for key in known if key.startswith(f"{name.lower()}_")]
    homes = list(_homes(name, root))
    if homes and not with_unit and not difflib.get_close_matches(name, known, cutoff=0.85):
        return f"It belongs {' or '.join(homes)}."
    return suggestion(with_unit[0] if with_unit else name, known)


def _homes(name: str, table: Model, key: str = "") -> Iterator[str]:
    """Where a key of this name is allowed."""
    if name in table.model_fields:
        kind = f' with kind = "{_kind(table)}"' if _kind(table) else ""
        yield f"in {key}{kind}" if key else "at the top, before the first table"
    for child, field in table.model_fields.items():
        for inner in _tables_in(field.annotation):
            yield from _homes(name, inner, f"{key}.{child}".removeprefix("."))


def _example(key: str, owner: Model, name: str) -> str:
    field = owner.model_fields.get(name)
    header = ".".join(part.partition("[")[0] for part in key.split("."))
    is_list = field is None or getattr(field.annotation, "__origin__", None) is list
    return f"one or more [[{header}]] tables" if is_list else f"a [{header}] table"


def _plain(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return f"{value:,}" if isinstance(value, int) else str(value)


def _shown(value: object) -> str:
    text = str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else f"{text[:76]} ..."
