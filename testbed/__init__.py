"""Real HLS streaming experiments.

The public API is the names in `__all__`. Every module of this package is private.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optimizer.model.system import System
    from testbed.api import Failure, Testbed, deploy, load_test, repeat, run

__all__ = ["Failure", "Testbed", "deploy", "load_system", "load_test", "repeat", "run"]


# All is imported late: this file also runs on hosts that have neither numpy nor pydantic.
def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from testbed import api

    return getattr(api, name)


def load_system(path: str | os.PathLike[str]) -> "System":
    """The system that a scenario file describes, for use with `optimizer`. Raises `optimizer.InputError`."""
    from testbed.content.system import build_system
    from testbed.scenario import load_scenario

    return build_system(load_scenario(Path(path)))
