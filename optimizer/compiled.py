"""The decorator for hot loops, and their cache on disk.

numba judges a cached kernel by the kernel's own file, though its callees and the constants that it reads are
compiled into it. Here a kernel's files are named by a digest of all of those, as they were loaded.
"""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_STAND_INS: dict[Any, Any] = {}


def compiled(function: Function) -> Function:
    """Compile on first use and keep the code on disk. Division by zero gives inf, as in numpy."""
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder that the cache can be written to
        kernel._cache = _KernelCache(function)
    return cast(Function, kernel)


def stands_in_for(original: Callable[..., Any]) -> Callable[[Function], Function]:
    """numba's `overload`, for a function that it can't compile. The cache does not see a bare `overload`."""

    def register(function: Function) -> Function:
        _STAND_INS[original] = function
        return overload(original, strict=False)(function)

    return register


class _KernelCache(FunctionCache):
    """Each signature has files of its own, so processes that compile at once can't mix theirs up."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._choose_files(signature)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, code: Any) -> None:
        kernel, version = self._choose_files(signature)
        with suppress(OSError):  # a full disk costs only the next start
            for path in Path(self.cache_path).glob(f"{kernel}-*.nb[ic]"):
                if not path.name.startswith(version):
                    path.unlink(missing_ok=True)
            super().save_overload(signature, code)

    def _choose_files(self, signature: Any) -> tuple[str, str]:
        """Returns how the names start: of all this kernel's files, and of those of today's code."""
        function = self._py_func
        packages = {__name__.partition(".")[0], function.__module__.partition(".")[0]}
        kernel = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        version = f"{kernel}-{_digest([_OPTIONS, *_ingredients(function, packages, set())])}"
        name = f"{version}-{_digest([signature, *_field_names(signature)])}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, source_stamp=None)
        return kernel, version


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _field_names(kind: Any) -> Iterator[Any]:
    """What numba's name for the type of a named tuple leaves out."""
    if isinstance(kind, numba.types.NamedTuple | numba.types.NamedUniTuple):
        yield kind.instance_class.__module__, kind.fields
    for member in kind if isinstance(kind, tuple) else getattr(kind, "types", ()):
        yield from _field_names(member)


def _ingredients(value: Any, packages: set[str], seen: set[Any]) -> Iterator[Any]:
    """All that compiling `value` reads from these packages, with the same `repr` in any process."""
    value = getattr(value, "py_func", value)
    members: Any = ()
    if isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple | frozenset):
        yield len(value), getattr(value, "_fields", None)
        members = value if isinstance(value, tuple) else sorted(value, key=repr)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames
        members = value.co_consts
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, EnumMeta):
        yield list(value)
    elif callable(value) and hasattr(value, "__name__"):
        module = getattr(value, "__module__", None) or ""
        yield module, value.__name__, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        if value in _STAND_INS:
            members = [_STAND_INS[value]]
        elif isinstance(value, FunctionType) and module.partition(".")[0] in packages and value not in seen:
            seen.add(value)
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            read = _globals_read(value.__code__, value.__globals__, packages)
            members = [value.__code__, value.__defaults__, *enclosed, *read]
    else:
        yield value
    for member in members:
        yield from _ingredients(member, packages, seen)


def _globals_read(code: CodeType, names: dict[str, Any], packages: set[str]) -> Iterator[Any]:
    """The globals that this code reads, and what it reads of those that are our own modules."""
    last = None
    for step in dis.get_instructions(code):
        is_ours = isinstance(last, ModuleType) and last.__name__.partition(".")[0] in packages
        if step.opname == "LOAD_GLOBAL":
            yield (last := names.get(step.argval))
        elif is_ours and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            yield (last := getattr(last, step.argval, None))
        elif step.opname != "EXTENDED_ARG":
            last = None
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_read(inner, names, packages)
