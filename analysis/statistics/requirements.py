"""Requirements such as `stall<0.5,failed<1%`: reading them, and judging views or a point by them."""

import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.statistics.comparison import Estimate, estimate
from analysis.statistics.measures import (
    FAILED,
    MEASURES,
    REBUFFER,
    STALL,
    Measure,
    as_replayed,
    is_load_test,
)
from optimizer.inputs.errors import InputError, suggestion
from optimizer.simulation.intervals import FEWEST_VIEWS, share_interval

OVERLOAD = "overload"
_BY_NAME = {measure.name: measure for measure in MEASURES}
_SIGNS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_FORM = re.compile(r"([\w-]+)\s*([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z/%]*)")
_UNITS: dict[str, dict[str, float]] = {  # how many of each make one of the figure's own
    "s": {"s": 1, "ms": 1000},
    "Mbit/s": {"mbit/s": 1, "mbps": 1, "kbit/s": 1000, "kbps": 1000},
    "%": {"%": 100},
    "": {},
}
_EXAMPLE = "--require 'stall<0.5,stall_p99<2s,failed<1%'"


@dataclass(frozen=True)
class Requirement:
    """A limit on one figure, in the figure's own unit."""

    measure: Measure
    sign: str
    limit: float

    def __str__(self) -> str:
        limit = f"{100 * self.limit:.12g}%" if self.measure.unit == "%" else f"{self.limit:.12g}"
        return f"{self.measure.name}{self.sign}{limit}"

    def allows(self, value: Any) -> Any:
        """Whether a value meets it, or each of an array of them."""
        return _SIGNS[self.sign](value, self.limit)


@dataclass(frozen=True)
class Finding:
    """How one requirement fared."""

    requirement: Requirement
    found: Estimate | None
    meets: bool | None
    doubt: str = ""  # why it can't be told

    @property
    def excess(self) -> float:
        """How far the figure is from its limit, as a share of the limit."""
        limit = self.requirement.limit
        return abs(self.found.value - limit) / max(abs(limit), 1e-9) if self.found else 0.0

    @property
    def text(self) -> str:
        """The requirement, with the figure that was found."""
        if self.found is None:
            return str(self.requirement)
        text = self.requirement.measure.text
        ends = f", 95% interval {' to '.join(map(text, self.found.ci95))}" if self.found.ci95 else ""
        return (
            f"{self.requirement} ({text(self.found.value)}{' in the long run' * self.found.long_run}{ends})"
        )

    def record(self) -> dict[str, Any]:
        """As a point stores it."""
        return {
            "requirement": str(self.requirement),
            "figure": self.requirement.measure.name,
            "value": self.found.value if self.found else None,
            "ci95": list(self.found.ci95) if self.found and self.found.ci95 else None,
            "long_run": bool(self.found and self.found.long_run),
            "meets": self.meets,
            "doubt": self.doubt or None,
        }


@dataclass(frozen=True)
class Judgement:
    """How all the requirements fared."""

    findings: list[Finding]
    overloaded: bool = False

    @property
    def meets(self) -> bool | None:
        """False if any is broken, True if all are met, and None if that can't be told or none was given."""
        verdicts = {finding.meets for finding in self.findings}
        return False if False in verdicts else True if verdicts == {True} else None

    @property
    def broke(self) -> str | None:
        """The name of the figure that is furthest past its limit, and so broke first. Or `overload`."""
        if self.meets is not False:
            return None
        return OVERLOAD if self.overloaded else self._broken[0].requirement.measure.name

    @property
    def sentence(self) -> str:
        """The answer, for a person."""
        if self.broke == OVERLOAD:
            return "It is overloaded, so it meets no requirement."
        if self.meets is not None:
            shown = self.findings if self.meets else self._broken
            return f"It {'meets' if self.meets else 'breaks'} {' and '.join(each.text for each in shown)}."
        unsure = [finding for finding in self.findings if finding.meets is None]
        doubts = " ".join(dict.fromkeys(finding.doubt for finding in unsure))
        named = " and ".join(finding.text for finding in unsure)
        return f"These views can't tell whether it meets {named}. {doubts}" if unsure else ""

    def fields(self) -> dict[str, Any]:
        """For point.json."""
        return {"meets": self.meets, "requirements": [each.record() for each in self.findings] or None}

    @property
    def _broken(self) -> list[Finding]:
        return sorted((each for each in self.findings if each.meets is False), key=lambda each: -each.excess)


def parse_requirements(texts: str | Iterable[str] | None) -> list[Requirement]:
    """The requirements in each `--require`. Raises InputError for one that is not understood."""
    texts = [texts] if isinstance(texts, str) else texts or []
    parts = [part.strip() for text in texts for part in text.strip(", ").split(",")]
    return list(dict.fromkeys(map(_parse, parts)))


def judge_views(requirements: Sequence[Requirement], views: pd.DataFrame | Mapping[str, Any]) -> Judgement:
    """Judge a table with the columns of views.csv, such as that of a simulation."""
    table = views if isinstance(views, pd.DataFrame) else pd.DataFrame(dict(views), copy=False)
    return judge_point(requirements, {"valid": True}, table)


def judge_point(
    requirements: Sequence[Requirement], point: Mapping[str, Any], views: pd.DataFrame | None
) -> Judgement:
    """Judge a point by its long run where it has one, and else by its views. An overloaded one has none."""
    if point.get("overloaded"):
        return Judgement([Finding(each, None, False) for each in requirements], overloaded=True)
    assert views is not None
    views = as_replayed(views) if point.get("simulate_only") else views
    views = views if "failed" in views else views.assign(failed=False)
    return Judgement([_judge(each, point, views) for each in requirements])


def _parse(text: str) -> Requirement:
    if not (match := _FORM.fullmatch(text.lower())):
        raise InputError(
            f"--require {text!r} can't be read. Give a figure, then < or >, then a number with a decimal "
            f"point if it needs one. Quote it for the shell, as in {_EXAMPLE}."
        )
    name, sign, number, unit = match.groups()
    if (measure := _BY_NAME.get(name.replace("-", "_"))) is None:
        raise InputError(f"--require {text!r} names no known figure. {suggestion(name, _BY_NAME)}")
    units = _UNITS[measure.unit]
    if unit and unit not in units:
        cure = f"Give it in {' or '.join(units)}" if units else "Give a plain number"
        raise InputError(f"--require {text!r}: the unit {unit} does not apply to {measure.name}. {cure}.")
    limit = float(number) / units.get(unit, 1)
    if not math.isfinite(limit):
        raise InputError(f"--require {text!r} has too large a number. Give a smaller one.")
    if measure.unit == "%" and (limit > 1 or (limit == 1 and not unit)):
        cure = "Give at most 100%" if unit else f"For per cent, write {name}{sign}{number}%"
        raise InputError(f"--require {text!r}: {measure.name} is a share, from 0 to 1. {cure}.")
    return Requirement(measure, sign, limit)


def _judge(requirement: Requirement, point: Mapping[str, Any], views: pd.DataFrame) -> Finding:
    measure = requirement.measure
    if missing := [column for column in measure.columns if column not in views]:
        raise InputError(
            f"--require '{requirement}' does not apply to these views, which have no {missing[0]}. "
            "Leave it out, or play them again."
        )
    if (found := estimate([point], [views], measure)) is None:
        return Finding(requirement, None, None, f"No view gave the {measure.noun}.")
    # Failures are counted, and a load test plays its whole crowd. Neither is a sample of a long run.
    is_counted = measure is FAILED or is_load_test(views)
    if is_counted:
        found = Estimate(found.value, None, False)
    if not point["valid"] and (measure is not FAILED or is_load_test(views)):
        return Finding(requirement, found, None, "The point is not valid: see its warnings.")
    if is_counted:
        meets = bool(requirement.allows(found.value))
        if meets and point.get("buffers_draining") and measure.column in (STALL.column, REBUFFER.column):
            return Finding(requirement, found, None, "Buffers were draining at the end: raise --duration.")
        waiting = (point.get("waiting_views") or 0) / len(views)
        if meets and measure is FAILED and not requirement.allows(found.value + waiting):
            return Finding(requirement, found, None, "Views were still waiting to start: raise --duration.")
        return Finding(requirement, found, meets)
    if (verdict := _by_interval(requirement, found, views)) is not None:
        return Finding(requirement, found, verdict)
    if found.ci95:
        return Finding(requirement, found, None, "The limit is inside the interval: play more --views.")
    return Finding(requirement, found, None, "They are too few for an interval: play more --views.")


def _by_interval(requirement: Requirement, found: Estimate, views: pd.DataFrame) -> bool | None:
    if found.ci95:
        low, high = (bool(requirement.allows(end)) for end in found.ci95)
        return low if low == high else None
    measure = requirement.measure
    values = measure.values(views)
    values = values[np.isfinite(values)]
    if measure.percent and requirement.sign.startswith("<"):
        # Too few views to bound a tail from above may still show that too many are past the limit.
        share = share_interval(~requirement.allows(values))
        if share and share[0] > 1 - measure.percent / 100:
            return False
    # A queue that grows has no interval, but leaves no doubt.
    later = values[len(values) // 2 :]
    is_plain = measure.statistic in ("mean", "percentile") and len(later) >= FEWEST_VIEWS // 5
    is_broken = is_plain and not requirement.allows(found.value) and not requirement.allows(later).any()
    return False if is_broken else None
