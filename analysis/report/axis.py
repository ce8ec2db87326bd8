"""The axis along which a figure runs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from analysis.report.series import Naming

_LOG_FROM = 30  # the ratio of the last value to the first
_TITLES = {"lambda": "λ, requests per second for one video", "viewers": "viewers at once"}


@dataclass(frozen=True)
class Axis:
    """A coordinate with its values, and the short name of each."""

    key: str
    name: str
    values: list[Any]
    names: list[str]

    @classmethod
    def of(cls, key: str, values: Iterable[Any], naming: Naming) -> "Axis":
        """Numbers are put in order."""
        own = list(dict.fromkeys(values))
        own = sorted(own) if all_numbers(own) else own
        return cls(key, naming.axis(key), own, [naming.value(key, value) for value in own])

    @property
    def title(self) -> str:
        """As a figure's label."""
        return _TITLES.get(self.key, self.name)

    @property
    def is_numeric(self) -> bool:
        """Whether its values are quantities, so that a line between two means something."""
        return self.key != "seed" and all_numbers(self.values)

    @property
    def is_logarithmic(self) -> bool:
        """Whether its values span so much that a linear scale would crowd them."""
        return self.is_numeric and 0 < _LOG_FROM * self.values[0] <= self.values[-1]

    def position(self, value: Any) -> float:
        """Where that value is drawn."""
        if not self.is_numeric:
            return self.values.index(value)
        return math.log10(value) if self.is_logarithmic else float(value)


def all_numbers(values: Iterable[Any]) -> bool:
    """True and false are not."""
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
