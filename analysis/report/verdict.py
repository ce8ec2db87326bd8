"""Whether model and measurement agree, in plain words. Only valid points count."""

from dataclasses import dataclass
from typing import Literal

from analysis.runs.point import Point, point_label

_SHARE = 0.10
_REPLAY_S = 0.2
_ESTIMATE_S = 0.05
_MOST_NAMED = 3


@dataclass(frozen=True)
class Verdict:
    level: Literal["agree", "mixed", "disagree", "none"]
    headline: str
    reasons: list[str]


def replay_agrees(point: Point) -> bool | None:
    """None where there is nothing to compare, as in the next two functions."""
    measured, replay = point["measured_s"], point.get("replay_s")
    if not point["valid"] or measured is None or replay is None:
        return None
    return bool(abs(measured - replay) <= max(_SHARE * replay, _REPLAY_S))


def estimate_agrees(point: Point) -> bool | None:
    estimate, interval = point.get("estimate_s"), _long_run_interval(point)
    if estimate is None or interval is None:
        return None
    slack = max(_SHARE * estimate, _ESTIMATE_S)
    return bool(interval[0] - slack <= estimate <= interval[1] + slack)


def bound_holds(point: Point) -> bool | None:
    bound, interval = point.get("bound_s"), _long_run_interval(point)
    return None if bound is None or interval is None else bool(bound >= interval[0])


_CHECKS = {
    replay_agrees: f"Measured stall is within {_SHARE:.0%} or {_REPLAY_S} s of the replay of the same views",
    estimate_agrees: f"The estimate is within {_SHARE:.0%} or {_ESTIMATE_S} s of the long-run 95% interval",
    bound_holds: "The bound holds",
}


def judge(points: list[Point]) -> Verdict:
    outcomes = [[check(point) for check in _CHECKS] for point in points]
    judged = [row for row in outcomes if row != [None] * len(_CHECKS)]
    reasons = [*_findings(points), *_caveats(points)]
    if not judged:
        why = (
            "there is nothing to compare" if any(point["valid"] for point in points) else "no point is valid"
        )
        return Verdict("none", f"No verdict: {why}.", reasons)
    estimates = set(map(estimate_agrees, points)) - {None}
    pair = "Model and measurement" if estimates else "Simulation and measurement"
    agreeing = sum(False not in row for row in judged)
    if agreeing == len(points):
        return Verdict("agree", f"{pair} agree.", reasons)
    if agreeing == 0 or estimates == {False}:
        return Verdict("disagree", f"{pair} disagree.", reasons)
    among = _points(len(judged)) + (
        "" if len(judged) == len(points) else f" that can be judged, out of {len(points)}"
    )
    share = "the" if agreeing == len(judged) else f"{agreeing} of the"
    return Verdict("mixed", f"{pair} agree at {share} {among}.", reasons)


def _long_run_interval(point: Point) -> list[float] | None:
    """The model is of a steady state, so it says nothing of a point with faults."""
    if not point["valid"] or point.get("faults"):
        return None
    return point.get("steady_ci95_s") or point.get("ci95_s")


def _findings(points: list[Point]) -> list[str]:
    findings = []
    for check, claim in _CHECKS.items():
        compared = [point for point in points if check(point) is not None]
        missed = [point_label(point) for point in compared if not check(point)]
        if compared:
            more = f"; and {len(missed) - _MOST_NAMED} more" if len(missed) > _MOST_NAMED else ""
            where = f" Not at: {'; '.join(missed[:_MOST_NAMED])}{more}." if missed else ""
            findings.append(f"{claim} at {len(compared) - len(missed)} of {_points(len(compared))}.{where}")
    return findings


def _caveats(points: list[Point]) -> list[str]:
    valid = [point for point in points if point["valid"]]
    intervals = [interval for point in valid if (interval := _long_run_interval(point))]
    counts = {
        "Not valid, and left out of this verdict": len(points) - len(valid),
        "No estimate applies (faults, overload, a trace or routing that sees the queues)": sum(
            estimate_agrees(point) is None for point in valid
        ),
        "Weak evidence, as the interval spans more than a factor of two": sum(
            high > max(2 * low, _REPLAY_S) for low, high in intervals
        ),
        "Weak evidence, as no view stalled": sum(point["measured_s"] == 0 for point in valid),
    }
    return [f"{caveat}: {_points(count)}." for caveat, count in counts.items() if count]


def _points(count: int) -> str:
    return f"{count} point{'' if count == 1 else 's'}"
