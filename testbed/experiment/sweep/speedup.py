"""How long points take, and `--speedup auto`, which finds by short trials the highest that stays valid."""

import tempfile
from dataclasses import replace
from pathlib import Path

from optimizer.model.system import System
from optimizer.routing.rules import follows_plan
from optimizer.schedule import poisson_schedule
from testbed.errors import Failure
from testbed.experiment.point.inputs import Arrivals, PlannedPoint
from testbed.experiment.point.runner import PointRunner
from testbed.experiment.point.validity import Weight
from testbed.experiment.sweep.request import MOST_SPEEDUP

_TRIAL_S = 4
_LEAST_TRIAL_VIEWS = 20
_GENTLE_SEGMENTS_PER_S = 400
_STEP = 1.5
_OVERHEAD_S = {"jmeter": 7, "builtin": 3}  # for each point, beside its views


def highest_valid_speedup(runner: PointRunner, points: list[PlannedPoint]) -> float:
    """Tried on the busiest point: up from a gentle start until a trial fails, or down until one passes."""
    point = max(points, key=lambda point: (point.system.mean_rate_per_s, not follows_plan(point.routing)))
    speedup = gentle_speedup(point.system)
    if _holds(runner, point, speedup):
        while (higher := _tidy(speedup * _STEP)) > speedup and _holds(runner, point, higher):
            speedup = higher
        return speedup
    while (speedup := next_lower(speedup)) > 1 and not _holds(runner, point, speedup):
        pass
    return speedup


def gentle_speedup(system: System) -> float:
    """One that nearly any machine keeps up with."""
    return _tidy(_GENTLE_SEGMENTS_PER_S / float(system.rates_per_s @ system.lengths))


def playing_s(arrivals_s: float, speedup: float, client: str) -> float:
    """About how long a point takes, if its last view starts this many playback seconds in."""
    return arrivals_s / speedup + _OVERHEAD_S[client]


def duration_text(seconds: float) -> str:
    if seconds >= 48 * 3600:
        return f"{seconds / 86_400:,.0f} days"
    if seconds >= 3 * 3600:
        return f"{seconds / 3600:.0f} hours"
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def next_lower(speedup: float) -> float:
    return _tidy(speedup / _STEP)


def _tidy(speedup: float) -> float:
    return float(f"{min(max(speedup, 1), MOST_SPEEDUP):.2g}")


def _holds(runner: PointRunner, point: PlannedPoint, speedup: float) -> bool:
    views = max(_LEAST_TRIAL_VIEWS, round(point.system.rates_per_s.sum() * speedup * _TRIAL_S))
    schedule = poisson_schedule(point.system, views, seed=0, warmup=0)
    trial = replace(point, arrivals=Arrivals(schedule, "random"), faults=[])
    with tempfile.TemporaryDirectory() as scratch:
        outcome = runner.play(trial, speedup, Path(scratch), f"Trying speed-up {speedup:g}")
    if outcome.has(Weight.FLAW) and not outcome.has(Weight.OVERLOAD):
        reasons = " ".join(finding.text for finding in outcome.findings)
        raise Failure(f"A trial was not valid, and a lower speed-up would not help. {reasons}")
    return not outcome.has(Weight.OVERLOAD)
