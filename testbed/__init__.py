"""Real HLS streaming experiments.

The public API is `load_system`. Every module of this package is private.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from optimizer.model.system import System

__all__ = ["load_system"]


def load_system(path: str | os.PathLike[str]) -> "System":
    """The system that a scenario file describes, for use with `optimizer`. Raises `optimizer.InputError`."""
    # Imported late: this file also runs on hosts that have neither numpy nor pydantic.
    from testbed.content.system import build_system
    from testbed.scenario import load_scenario

    return build_system(load_scenario(Path(path)))
