"""Short, distinct names and looks for the things that a result sets side by side."""

import colorsys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from analysis import style
from analysis.comparing.wording import axis_words, value_words
from analysis.runs.point import Coordinates

MOST_CURVES = len(style.PALETTE)  # more than these can't be told apart in one figure
_LONGEST_VALUE, _LONGEST_KEY = 22, 15
_NOUNS = {"policy": "plan", "routing": "rule", "rule": "rule"}


@dataclass(frozen=True)
class Look:
    """How a series is named and drawn, in every figure and table."""

    label: str
    colour: str
    marker: str


def looks(labels: Sequence[str], policies: Sequence[str | None] = ()) -> list[Look]:
    """No two share a label or a colour. Give the best first, as the first colours are the clearest.

    If each has a policy with a colour of its own, it keeps that from one report to the next.
    """
    slots = [style.policy_slot(policy) for policy in policies if policy]
    if not len(set(slots)) == len(slots) == len(labels):
        slots = list(range(len(labels)))
    return [
        Look(label, _colour(slot), _marker(slot)) for label, slot in zip(distinct(labels), slots, strict=True)
    ]


def distinct(labels: Sequence[str]) -> list[str]:
    """Labels that come out equal are numbered."""
    counts, seen = Counter(labels), Counter[str]()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(f"{label} #{seen[label]}" if counts[label] > 1 else label)
    return numbered


class Naming:
    """Words for places. A long key loses its first parts and a long value gets a letter, as `key` records."""

    def __init__(self, places: Sequence[Coordinates]) -> None:
        axes = list(dict.fromkeys(axis for place in places for axis in place))
        self.key: dict[str, str] = {}
        self._axes = {axis: _short_key(axis, axes) for axis in axes}
        self._values: dict[tuple[str, Any], str] = {}
        for axis in axes:
            values = list(dict.fromkeys(place.get(axis) for place in places))
            self._name_values(axis, values)
            if self._axes[axis] != axis and len(values) > 1:
                self.key[self._axes[axis]] = axis

    def axis(self, axis: str) -> str:
        """As a heading."""
        return {"lambda": "λ", "viewers": "Viewers"}.get(axis, self._axes[axis])

    def value(self, axis: str, value: Any) -> str:
        """A value on that axis."""
        return self._values[axis, value]

    def words(self, place: Coordinates, axes: Iterable[str]) -> str:
        """The place's values on those axes, such as "uniform, code.k = 3"."""
        return ", ".join(axis_words(self._axes[axis], self.value(axis, place.get(axis))) for axis in axes)

    def _name_values(self, axis: str, values: list[Any]) -> None:
        texts = [value_words(axis, value) for value in values]
        if len(set(texts)) < len(texts):  # numbers that round alike, or 1 beside "1"
            texts = [repr(value) for value in values]
        if axis == "policy":
            texts = [style.policy_label(text) for text in texts]
        files = [PurePath(text).name for text in texts]
        lettered = 0
        for value, text, file in zip(values, texts, files, strict=True):
            short = text
            if len(text) > _LONGEST_VALUE and not (axis == "policy" and text != value):
                if len(file) <= _LONGEST_VALUE and files.count(file) == 1 and text[0] not in "[{":
                    short = file
                else:
                    short, lettered = f"{_NOUNS.get(axis, '')} {_letters(lettered)}".strip(), lettered + 1
                if len(values) > 1 or axis in _NOUNS:  # any other is in no name
                    self.key[axis_words(self._axes[axis], short)] = text
            self._values[axis, value] = short


def _short_key(axis: str, axes: list[str]) -> str:
    """The fewest of its last parts that no other axis ends with."""
    parts = axis.split(".")
    endings = (
        ".".join(parts[first:]) for first in range(len(parts) - 1, 0, -1) if not parts[first].isdigit()
    )
    own = (end for end in endings if sum(f".{other}".endswith(f".{end}") for other in axes) == 1)
    return next(own, axis) if len(axis) > _LONGEST_KEY else axis


def _letters(number: int) -> str:
    """A to Z, and then AA."""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def _colour(slot: int) -> str:
    """Past the palette, its colours come round again with another hue, darker and lighter by turns."""
    turn, place = divmod(slot, len(style.PALETTE))
    if turn == 0:
        return style.PALETTE[place]
    hue, _, saturation = colorsys.rgb_to_hls(
        *(part / 255 for part in bytes.fromhex(style.PALETTE[place][1:]))
    )
    lightness = (0.22 if turn % 2 else 0.58) + 0.12 * (0.618 * turn % 1)
    parts = colorsys.hls_to_rgb((hue + 0.047 * turn) % 1, lightness, max(0.8 * saturation, 0.3))
    return "#" + bytes(round(255 * part) for part in parts).hex()


def _marker(slot: int) -> str:
    return style.MARKERS[sum(divmod(slot, len(style.PALETTE))) % len(style.MARKERS)]
