"""Lets compiled kernels run the player's own code, so that the player is written only once."""

import bisect
import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numba.extending import register_jitable

from optimizer.compiled import stands_in_for
from optimizer.viewers import look_ahead, rules, state, trace
from optimizer.viewers.player import Habits
from optimizer.viewers.state import RECENT, PlayerState

_KINDS: dict[Any, Any] = {float: np.float64, int: np.int64, list[float]: (np.float64, RECENT)}
# A record of this kind has the attributes of a `PlayerState`.
_RECORD = np.dtype([(field.name, _KINDS[field.type]) for field in fields(PlayerState)], align=True)


def player_records(habits: Sequence[Habits]) -> np.ndarray:
    """The state of each viewer's player before its first request."""
    records = np.zeros(len(habits), _RECORD)
    records["leaves_s"] = np.inf
    _, *columns = zip(*habits, strict=True)
    records["capacity_s"], records["quality"], records["start_s"], records["watch_s"] = columns
    return records


@stands_in_for(bisect.bisect_left)
def _bisect_left(a: Any, x: Any) -> Callable[..., Any]:
    return lambda a, x: np.searchsorted(a, x, "left")


@stands_in_for(bisect.bisect_right)
def _bisect_right(a: Any, x: Any) -> Callable[..., Any]:
    return lambda a, x: np.searchsorted(a, x, "right")


def share_player() -> None:
    """Let compiled code call the player's functions."""
    for module in (state, rules, look_ahead, trace):
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(function)
