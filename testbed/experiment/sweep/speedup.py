"""`--speedup auto`: finds the highest speed-up that stays valid, by short trials."""

import tempfile
from dataclasses import replace
from pathlib import Path

from optimizer.schedule import poisson_schedule
from testbed.errors import Failure
from testbed.experiment.point.rig import Point, Rig
from testbed.experiment.point.validity import Weight
from testbed.experiment.sweep.request import MOST_SPEEDUP

_TRIAL_S = 4
_LEAST_TRIAL_VIEWS = 20
_GENTLE_SEGMENTS_PER_S = 400
_STEP = 1.5


def highest_valid_speedup(rig: Rig, points: list[Point]) -> float:
    """Tried on the busiest point: up from a gentle start until a trial fails, or down until one passes."""
    point = max(points, key=lambda point: (point.rate_per_s, point.routing != "plan"))
    segments_per_s = float(point.system.rates_per_s @ point.system.lengths)
    speedup = _tidy(_GENTLE_SEGMENTS_PER_S / segments_per_s)
    if _holds(rig, point, speedup):
        while (higher := _tidy(speedup * _STEP)) > speedup and _holds(rig, point, higher):
            speedup = higher
        return speedup
    while (speedup := next_lower(speedup)) > 1 and not _holds(rig, point, speedup):
        pass
    return speedup


def next_lower(speedup: float) -> float:
    return _tidy(speedup / _STEP)


def _tidy(speedup: float) -> float:
    return float(f"{min(max(speedup, 1), MOST_SPEEDUP):.2g}")


def _holds(rig: Rig, point: Point, speedup: float) -> bool:
    views = max(_LEAST_TRIAL_VIEWS, round(point.system.rates_per_s.sum() * speedup * _TRIAL_S))
    trial = replace(point, schedule=poisson_schedule(point.system, views, seed=0, warmup=0), faults=[])
    with tempfile.TemporaryDirectory() as scratch:
        outcome = rig.play(trial, speedup, Path(scratch), f"Trying speed-up {speedup:g}")
    if outcome.has(Weight.FLAW) and not outcome.has(Weight.OVERLOAD):
        reasons = " ".join(finding.text for finding in outcome.findings)
        raise Failure(f"A trial was not valid, and a lower speed-up would not help. {reasons}")
    return not outcome.has(Weight.OVERLOAD)
