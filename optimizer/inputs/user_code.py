"""Finding a user's own class by name, and turning whatever their code raises into a message."""

import importlib
import inspect
import os
import sys
import traceback
from types import ModuleType
from typing import Any

from optimizer.inputs.errors import InputError, suggestion


def load_class(key: str, name: str, bases: tuple[type, ...], base_names: str) -> tuple[str, Any]:
    """The class that `module:Class` names, and that name in its plain form. `key` is where it was given."""
    module_name, _, class_name = name.partition(":")
    module_name, said = module_name.removesuffix(".py"), f"{key} {name!r}"
    if not all(part.isidentifier() for part in (*module_name.split("."), class_name)):
        raise InputError(
            f"{key} is {name!r}. Write module:Class, such as rule:MyRule for a class in ./rule.py."
        )
    module = _import(module_name, said)

    def fits(value: object) -> bool:
        return isinstance(value, type) and issubclass(value, bases)

    found = getattr(module, class_name, None)
    if found is None:
        _refuse_if_hidden(module, said)
        usable = [
            each for each, value in vars(module).items() if fits(value) and not inspect.isabstract(value)
        ]
        advice = suggestion(class_name, usable) if usable else "It defines no rule."
        raise InputError(f"{said}: {getattr(module, '__file__', None)} has no {class_name}. {advice}")
    if not fits(found):
        raise InputError(f"{said} must be a subclass of {base_names}.")
    if inspect.isabstract(found):
        raise InputError(f"{said} lacks the method {', '.join(sorted(found.__abstractmethods__))}.")
    return f"{module_name}:{class_name}", found


def what_was_raised(what: str, error: Exception) -> str:
    """Say what the user's code raised and on which line, since no traceback is shown."""
    inside = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in inside if "importlib" not in frame.filename]
    where = f" ({os.path.basename(frames[-1].filename)}, line {frames[-1].lineno})" if frames else ""
    return f"{what} raised {type(error).__name__}: {error}{where}."


def _refuse_if_hidden(module: ModuleType, said: str) -> None:
    """A file in the current folder loses to an installed module of its name, such as our own `optimizer`."""
    own = os.path.abspath(f"{module.__name__}.py")
    if os.path.isfile(own) and os.path.realpath(own) != os.path.realpath(
        getattr(module, "__file__", None) or ""
    ):
        raise InputError(
            f"{said}: ./{module.__name__}.py has the name of an installed module, which is imported in its "
            f"place. Rename your file, for example to my_{module.__name__}.py."
        )


def _import(module_name: str, said: str) -> ModuleType:
    # Last on the path, so that a stray file in the folder cannot replace a library.
    sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{said}: there is no module {module_name!r}. "
                "Put its file in the current folder, or install it."
            ) from None
        importing = f"{said}: importing {module_name}"
        raise InputError(f"{what_was_raised(importing, error)} Correct the rule.") from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(os.getcwd())]
