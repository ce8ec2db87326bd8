"""Finding a rule by name, and turning whatever a user's code raises into a message."""

import importlib
import inspect
import os
import sys
import traceback
from importlib.metadata import entry_points
from types import ModuleType

from optimizer.inputs.errors import InputError, suggestion
from optimizer.routing.interface import ChunkRule, RuleError, StreamRule
from optimizer.routing.rules import BUILT_IN

ENTRY_POINT_GROUP = "testbed.routing"


def resolve(name: str) -> tuple[str, type[StreamRule | ChunkRule]]:
    """The rule's class, and a name for it that needs no entry point: a built-in one, or `module:Class`."""
    if name in BUILT_IN:
        return name, BUILT_IN[name]
    module_name, _, class_name = (name if ":" in name else _entry_point(name)).partition(":")
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in (*module_name.split("."), class_name)):
        raise InputError(
            f"routing is {name!r}. Write module:Class, such as rule:MyRule for a class in ./rule.py."
        )
    module = _import(module_name, name)
    rule = getattr(module, class_name, None)
    if rule is None:
        usable = [
            key for key, value in vars(module).items() if _is_rule(value) and not inspect.isabstract(value)
        ]
        advice = suggestion(class_name, usable) if usable else "It defines no rule."
        raise InputError(
            f"routing {name!r}: {getattr(module, '__file__', None)} has no {class_name}. {advice}"
        )
    if not _is_rule(rule):
        raise InputError(f"routing {name!r} must be a subclass of optimizer.routing.StreamRule or ChunkRule.")
    if inspect.isabstract(rule):
        raise InputError(f"routing {name!r} lacks the method {', '.join(sorted(rule.__abstractmethods__))}.")
    return f"{module_name}:{class_name}", rule


def make_rule(name: str) -> StreamRule | ChunkRule:
    """A new instance of the rule with this name."""
    _, rule = resolve(name)
    try:
        return rule()
    except Exception as error:
        raise raised(f"{rule.__name__}()", error) from error


def raised(what: str, error: Exception) -> RuleError:
    """Say what the user's code raised and on which line, since no traceback is shown."""
    inside = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in inside if "importlib" not in frame.filename]
    where = f" ({os.path.basename(frames[-1].filename)}, line {frames[-1].lineno})" if frames else ""
    return RuleError(f"{what} raised {type(error).__name__}: {error}{where}. Correct the routing rule.")


def _is_rule(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, (StreamRule, ChunkRule))


def _entry_point(name: str) -> str:
    installed = {
        point.name: f"{point.module}:{point.attr}" for point in entry_points(group=ENTRY_POINT_GROUP)
    }
    if name not in installed:
        advice = suggestion(name, [*BUILT_IN, *installed])
        raise InputError(f"unknown routing {name!r}. {advice} Name your own rule as module:Class.")
    return installed[name]


def _import(module_name: str, routing: str) -> ModuleType:
    # Last on the path, so that a stray file in the folder cannot replace a library.
    sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(
                f"routing {routing!r}: there is no module {module_name!r}. "
                "Put its file in the current folder, or install it."
            ) from None
        raise raised(f"routing {routing!r}: importing {module_name}", error) from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(os.getcwd())]
