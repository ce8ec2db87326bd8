"""Finding a rule by name."""

from importlib.metadata import entry_points

from optimizer.inputs.errors import InputError, suggestion
from optimizer.inputs.user_code import load_class, what_was_raised
from optimizer.routing.interface import ChunkRule, RuleError, StreamRule
from optimizer.routing.rules import BUILT_IN

ENTRY_POINT_GROUP = "testbed.routing"


def resolve(name: str) -> tuple[str, type[StreamRule | ChunkRule]]:
    """The rule's class, and a name for it that needs no entry point: a built-in one, or `module:Class`.

    A built-in name may be in any letter case, and have `_` for `-`, as a policy's may.
    """
    if not isinstance(name, str):
        raise InputError(f"routing is {name!r}. Give a name, such as 'deadline' or 'module:Class'.")
    if (plain := name.strip().lower().replace("_", "-")) in BUILT_IN:
        return plain, BUILT_IN[plain]
    in_full = name if ":" in name else _entry_point(name)
    return load_class(
        "routing", in_full, (StreamRule, ChunkRule), "optimizer.routing.StreamRule or ChunkRule"
    )


def make_rule(name: str) -> StreamRule | ChunkRule:
    """A new instance of the rule with this name."""
    _, rule = resolve(name)
    try:
        return rule()
    except Exception as error:
        raise raised(f"{rule.__name__}()", error) from error


def raised(what: str, error: Exception) -> RuleError:
    """The error for an exception in a user's rule."""
    return RuleError(f"{what_was_raised(what, error)} Correct the routing rule.")


def _entry_point(name: str) -> str:
    installed = {
        point.name: f"{point.module}:{point.attr}" for point in entry_points(group=ENTRY_POINT_GROUP)
    }
    if name not in installed:
        advice = suggestion(name, [*BUILT_IN, *installed])
        raise InputError(f"unknown routing {name!r}. {advice} Name your own rule as module:Class.")
    return installed[name]
