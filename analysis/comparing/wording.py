"""Places and figures in words, the same in the terminal, the page and its charts."""

import math
from collections.abc import Callable, Iterable, Sequence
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
    return ", ".join(axis_words(key, value_words(key, place[key])) for key in keys)


def axis_words(key: str, text: str) -> str:
    """One value, with its axis where the value alone would not say it."""
    if (key, text) == ("viewers", "1"):
        return "1 viewer"
    return _PATTERNS[key].format(text) if key in _PATTERNS else f"{key} = {text}"


def figure_text(value: Any) -> str:
    """Three digits where there is room for them, and a dash for a figure that does not apply."""
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float) or not math.isfinite(value):
        return "–"
    text = f"{abs(value):,.{sum(abs(value) < limit for limit in (1, 10, 100))}f}"
    return "0" if not text.strip("0.") else f"−{text}" if value < 0 else text


def percent_text(share: float | None) -> str:
    """A share of 1. One that is above zero is never shown as zero."""
    if share is None or not math.isfinite(share):
        return "–"
    return "0%" if share == 0 else "<0.01%" if share < 1e-4 else f"{share:.{2 if share < 0.01 else 1}%}"


def interval_text(ends: Sequence[float], text: Callable[[float], str] = figure_text) -> str:
    """As in "0.1 to 0.3"."""
    return " to ".join(map(text, ends))


def gap_text(value_s: float, against_s: float) -> str:
    """How far one time is above another: as a share, unless that one is next to nothing."""
    gap = f"{value_s / against_s - 1:+.1%}" if against_s >= 0.02 else f"{value_s - against_s:+.3f} s"
    return gap.replace("-", "−")


def first_few(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """As in "a, b and 3 more"."""
    shown = [*items[:most], *[f"{len(items) - most:,} more"] * (len(items) > most)]
    if separator == ", " and any(separator in item for item in shown):
        separator = "; "
    last = " and " if separator == ", " else f"{separator}and "
    return last.join(filter(None, [separator.join(shown[:-1]), *shown[-1:]]))


def listed(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    """As in "1 point" and "2 points"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
