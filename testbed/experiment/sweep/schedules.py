"""Gives each point its views. Points that can share a schedule do, so that their differences are paired."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.runs.point import Place, Point
from optimizer.inputs.errors import InputError
from optimizer.model.plan import Plan, view_shares
from optimizer.model.system import System
from optimizer.schedule import poisson_schedule, trace_schedule
from optimizer.short_run.balanced import balanced_schedule
from optimizer.short_run.precision import views_for_precision
from optimizer.short_run.reference import LongRunCase
from optimizer.simulation.long_run import Fault
from testbed.experiment.point.inputs import Arrivals, PlannedPoint, audience, audience_of, read_arrivals
from testbed.experiment.sweep.request import MOST_VIEWS, USUAL_VIEWS, Request, require
from testbed.experiment.sweep.speedup import duration_text, gentle_speedup, playing_s
from testbed.progress import say, step
from testbed.scenario import Scenario

MOST_SEGMENTS = 20_000_000
_LONGEST_S = 24 * 3600  # for a sweep whose length follows from --precision

_Sharing = tuple[float, int | None, str, str | None]  # lambda, seed, kind of schedule, audience


@dataclass(frozen=True)
class Unscheduled:
    """A point that has its plan."""

    place: Place
    scenario: Scenario
    system: System
    plan: Plan
    faults: list[Fault]

    @property
    def case(self) -> LongRunCase:
        """A rate trace leaves no long run, so a schedule is balanced for the full rates."""
        return LongRunCase(replace(self.system, rate_traces=()), self.plan, self.place["routing"])


def with_schedules(points: list[Unscheduled], request: Request, finished: list[Point]) -> list[PlannedPoint]:
    """A point that joins a folder plays the schedule of those that it would have shared one with."""
    keys = [_sharing(point, request) for point in points]
    groups: dict[_Sharing, list[Unscheduled]] = {}
    for key, point in zip(keys, points, strict=True):
        groups.setdefault(key, []).append(point)
    earlier: dict[_Sharing, Point] = {
        (each["lambda"], each["seed"], each["schedule"], audience_of(each)): each for each in finished
    }
    arrivals = {key: read_arrivals(earlier[key]) for key in groups if key in earlier}
    new = {key: group for key, group in groups.items() if key not in arrivals}
    views = dict.fromkeys(new, request.views or USUAL_VIEWS)
    if request.precision and any(point.system.rate_traces for point in points):
        raise InputError("--precision is of the long run, and with network.trace there is none. Use --views.")
    if request.precision and new:
        views = _views_for(request.precision, new, request)
    with step("Choosing the views") as progress:
        for number, (key, group) in enumerate(new.items(), 1):
            progress(f"schedule {number} of {len(new)}")
            arrivals[key] = _arrivals(group, key[2], views[key], request)
    planned = [
        PlannedPoint(**vars(point), arrivals=arrivals[key], precision=request.precision)
        for key, point in zip(keys, points, strict=True)
    ]
    for each in planned:
        measured = int(each.schedule.measured.sum())
        check_size(each.system, measured, len(each.schedule) - measured)
    return planned


def schedule_kind(scenario: Scenario, request: Request) -> str:
    return "trace" if request.arrivals else request.schedule or scenario.experiment.schedule


def check_size(system: System, views: int, warmup: int) -> None:
    """Refuse a point that is past the limits on views and segments."""
    require(views <= MOST_VIEWS, "The number of views", f"{views:,}", f"at most {MOST_VIEWS:,}")
    segments = (views + warmup) * np.average(system.lengths, weights=view_shares(system))
    if segments > MOST_SEGMENTS:
        raise InputError(
            f"{views + warmup:,} views, warm-up included, would fetch {segments:,.0f} segments, "
            f"over the limit of {MOST_SEGMENTS:,} for a point. "
            f"Use at most {int(views * MOST_SEGMENTS / segments):,} views."
        )


def _sharing(point: Unscheduled, request: Request) -> _Sharing:
    kind = schedule_kind(point.scenario, request)
    return point.place["lambda"], point.place["seed"], kind, audience(point.system)


def _arrivals(group: list[Unscheduled], kind: str, views: int, request: Request) -> Arrivals:
    system, seed = group[0].system, group[0].place["seed"] or 0
    if request.arrivals:
        return Arrivals(trace_schedule(system, request.arrivals, seed), "trace")
    if kind == "random":
        return Arrivals(poisson_schedule(system, views, seed, request.warmup), "random")
    chosen = balanced_schedule([point.case for point in group], views, seed, request.warmup)
    return Arrivals(chosen.schedule, "balanced", chosen.candidates)


def _views_for(
    precision: float, groups: dict[_Sharing, list[Unscheduled]], request: Request
) -> dict[_Sharing, int]:
    """The views of each group's points. A precision that would take days is refused."""
    views, seconds = {}, 0.0
    with step(f"Finding how many views give ±{precision * 100:g}%"):
        for key, group in groups.items():
            _, seed, kind, _ = key
            views[key] = views_for_precision(
                [point.case for point in group], precision, kind == "balanced", seed or 0
            )
            for point in group:
                speedup = request.speedup or gentle_speedup(point.system)
                seconds += playing_s(views[key] / point.system.rates_per_s.sum(), speedup, request.client)
    need = f"--precision {precision * 100:g}% needs up to {max(views.values()):,} views for a point"
    cures = [
        "ask for less",
        *(["use --schedule balanced"] if any(key[2] == "random" for key in groups) else []),
    ]
    if seconds > _LONGEST_S and not request.simulate_only:
        raise InputError(
            f"{need}, and the sweep would take about {duration_text(seconds)}. Raise --speedup, "
            f"{' or '.join(cures)}. To play that many all the same, give the number as --views."
        )
    for key, group in groups.items():
        try:
            check_size(group[0].system, views[key], request.warmup or 0)
        except InputError:
            raise InputError(f"{need}, which is more than one may have: {' or '.join(cures)}.") from None
    say(f"{need}.")
    return views
