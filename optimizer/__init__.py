"""The stall model, its solvers and its simulator.

The public API is the names in `__all__` here and in `optimizer.routing`. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optimizer.analytic.prediction import Prediction, predict
    from optimizer.inputs.errors import InputError
    from optimizer.model.load import stream_loads
    from optimizer.model.plan import Plan, uniform_plan
    from optimizer.model.planfile import load_plan, save_plan
    from optimizer.model.policies import POLICIES
    from optimizer.model.system import Media, System
    from optimizer.planning import highest_rate, make_plan
    from optimizer.simulation.long_run import Simulation, simulate

__all__ = [
    "POLICIES",
    "InputError",
    "Media",
    "Plan",
    "Prediction",
    "Simulation",
    "System",
    "highest_rate",
    "load_plan",
    "make_plan",
    "predict",
    "save_plan",
    "simulate",
    "stream_loads",
    "uniform_plan",
]

# Loaded on first use: an edge imports `optimizer.routing` on a host that has no numpy.
_HOMES = {
    "inputs.errors": ("InputError",),
    "model.load": ("stream_loads",),
    "model.plan": ("Plan", "uniform_plan"),
    "model.planfile": ("load_plan", "save_plan"),
    "planning": ("highest_rate", "make_plan"),
    "model.policies": ("POLICIES",),
    "analytic.prediction": ("Prediction", "predict"),
    "simulation.long_run": ("Simulation", "simulate"),
    "model.system": ("Media", "System"),
}

if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
