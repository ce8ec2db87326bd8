"""The stall model, its solvers and its simulator.

The public API is the names in `__all__` here and in `optimizer.routing`. Every other module is private.
"""

import importlib
from typing import Any

# Loaded on first use: an edge imports `optimizer.routing` on a host that has no numpy.
_HOMES = {
    "InputError": "errors",
    "Plan": "plan",
    "System": "system",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
