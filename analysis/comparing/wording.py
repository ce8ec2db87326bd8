"""Places and figures in words, the same in the terminal, the page and its charts."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from analysis.comparing.places import FOLDER
from analysis.runs.point import Coordinates, value_text

_PATTERNS = {"lambda": "λ = {}", "policy": "{}", "routing": "{} routing", "seed": "seed {}", "faults": "{}"}
_PATTERNS |= {FOLDER: "run {}", "viewers": "{} viewers", "rule": "{}"}


def value_words(key: str, value: Any) -> str:
    """A value on that axis."""
    if value in (None, ""):
        return "no faults" if key == "faults" else "default"
    return f"{value:g}" if isinstance(value, float) else value_text(value)


def place_words(place: Coordinates, keys: Iterable[str]) -> str:
    """The place's values on those axes, such as "λ = 0.1, uniform, code.k = 3"."""
    words = ((key, value_words(key, place[key])) for key in keys)
    return ", ".join(
        _PATTERNS[key].format(text) if key in _PATTERNS else f"{key} = {text}" for key, text in words
    )


def figure_text(value: Any) -> str:
    """Three digits where there is room for them, and a dash for a figure that does not apply."""
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float) or not math.isfinite(value):
        return "–"
    text = f"{abs(value):,.{sum(abs(value) < limit for limit in (1, 10, 100))}f}"
    return "0" if not text.strip("0.") else f"−{text}" if value < 0 else text


def listed(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    """As in "1 point" and "2 points"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
