"""The axis along which a report's figures run, and the series that it leaves."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis import style
from analysis.comparing.cases import Case, varying
from analysis.comparing.wording import place_words, value_words
from analysis.runs.point import Point
from optimizer.routing.rules import follows_plan

_LOG_FROM = 30  # the ratio of the last value to the first
_TITLES = {"lambda": "λ, requests per second for one video"}


@dataclass(frozen=True)
class Axis:
    """A coordinate, and the values that the cases have on it."""

    key: str
    values: list[Any]

    @property
    def name(self) -> str:
        """As a table's heading."""
        return "λ" if self.key == "lambda" else self.key

    @property
    def title(self) -> str:
        """As a figure's label."""
        return _TITLES.get(self.key, self.key)

    @property
    def is_numeric(self) -> bool:
        """Whether its values are quantities, and not names."""
        return _all_numbers(self.values)

    @property
    def is_logarithmic(self) -> bool:
        """Whether its values span so much that a linear scale would crowd them."""
        return self.is_numeric and 0 < _LOG_FROM * self.values[0] <= self.values[-1]

    def position(self, value: Any) -> float:
        """Where that value is drawn."""
        if not self.is_numeric or self.key == "seed":
            return self.values.index(value)
        return math.log10(value) if self.is_logarithmic else float(value)

    def words(self, value: Any) -> str:
        """That value as text."""
        return value_words(self.key, value)


@dataclass(frozen=True, eq=False)
class Series:
    """The cases that differ only along the axis, in its order."""

    label: str
    colour: str
    marker: str
    cases: list[Case]

    @property
    def points(self) -> list[Point]:
        """Each case's pooled record."""
        return [case.summary for case in self.cases]


def choose_axis(cases: list[Case], wanted: str | None) -> Axis:
    """The wanted axis. Or else λ if it varies, and then the first other number that does."""
    numeric = [key for key in varying(cases) if _all_numbers([case.place[key] for case in cases])]
    key = wanted or next(iter(numeric), "lambda")
    values = list(dict.fromkeys(case.place[key] for case in cases))
    return Axis(key, sorted(values) if _all_numbers(values) else values)


def find_series(cases: list[Case], axis: Axis) -> list[Series]:
    """A policy keeps its own colour, unless it has several series."""
    others = [key for key in varying(cases) if key != axis.key]
    groups: dict[tuple[Any, ...], list[Case]] = {}
    for case in cases:
        groups.setdefault(tuple(case.place[key] for key in others), []).append(case)
    firsts = [members[0].place for members in groups.values()]
    by_policy = len({style.policy_colour(place["policy"]) for place in firsts}) == len(groups)
    found = []
    for number, (place, members) in enumerate(zip(firsts, groups.values(), strict=True)):
        turn, slot = divmod(number, len(style.PALETTE))
        named = [key for key in dict.fromkeys(("policy", "routing", *others)) if key != axis.key]
        if "routing" in named and all(follows_plan(case.place["routing"]) for case in cases):
            named.remove("routing")
        if "policy" in named and "policy" not in others and len(named) > 1:  # it would only add length
            named.remove("policy")
        label = place_words(place | {"policy": style.policy_label(place["policy"])}, named) or "all points"
        if by_policy:
            colour, marker = style.policy_colour(place["policy"]), style.policy_marker(place["policy"])
        else:
            colour, marker = style.PALETTE[slot], style.MARKERS[(slot + turn) % len(style.MARKERS)]
        order = np.argsort([axis.position(case.place[axis.key]) for case in members])
        found.append(Series(label, colour, marker, [members[index] for index in order]))
    return found


def _all_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
