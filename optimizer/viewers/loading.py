"""Finding a bitrate rule by name."""

from collections.abc import Sequence
from functools import cache

from optimizer.inputs.errors import InputError, suggestion
from optimizer.inputs.user_code import load_class
from optimizer.viewers.interface import BitrateRule
from optimizer.viewers.rules import BUILT_IN


def resolve_rule(name: str, key: str = "rule", built_in: Sequence[str] = BUILT_IN) -> str:
    """The rule's plain name: a built-in one, or `module:Class`. `key` is where it was given."""
    if ":" in name:
        return _load(key, name)[0]
    if (plain := name.strip().lower()) not in built_in:
        raise InputError(f"{key} is {name!r}. {suggestion(name, built_in)} Name your own as module:Class.")
    return plain


@cache
def own_rule(name: str) -> type[BitrateRule]:
    return _load("rule", name)[1]


def _load(key: str, name: str) -> tuple[str, type[BitrateRule]]:
    return load_class(key, name, (BitrateRule,), "optimizer.viewers.BitrateRule")
