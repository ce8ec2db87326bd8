"""What `run` was asked for, checked and turned into points before anything starts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from optimizer.inputs.errors import InputError, suggestion
from optimizer.model.plan import Plan
from optimizer.model.planfile import load_plan
from optimizer.model.policies import canonical_policy
from optimizer.model.system import System
from optimizer.planning import highest_rate, make_plan
from optimizer.routing.loading import resolve
from optimizer.schedule import Schedule, default_warmup, poisson_schedule, trace_schedule
from optimizer.simulation.long_run import check_load
from testbed.experiment.point.clients import CLIENTS
from testbed.experiment.point.faults import parse_faults
from testbed.experiment.point.rig import Point
from testbed.progress import step

MOST_VIEWS = 1_000_000
MOST_SEGMENTS = 20_000_000
MOST_POINTS = 1_000
MOST_SPEEDUP = 10_000

Combination = tuple[float, str, str]  # lambda, policy, routing


@dataclass(frozen=True)
class Request:
    rates: list[float] = field(default_factory=list)
    policies: list[str] = field(default_factory=list)
    routings: list[str] = field(default_factory=list)
    plan: Path | None = None
    max_stall_s: float | None = None
    arrivals: Path | None = None
    faults: list[str] = field(default_factory=list)
    views: int = 400
    warmup: int | None = None
    seed: int | None = None
    speedup: float | None = 1.0  # None: the highest that stays valid
    client: str = "jmeter"
    command: str = ""  # how it was asked for, to be kept with the results

    def __post_init__(self) -> None:
        for rate in self.rates:
            _require(0 < rate < math.inf, "--lambda", rate, "requests per second for one video, above 0")
        _require(1 <= self.views <= MOST_VIEWS, "--views", self.views, f"from 1 to {MOST_VIEWS:,}")
        _require(0 <= (self.warmup or 0) <= MOST_VIEWS, "--warmup", self.warmup, f"from 0 to {MOST_VIEWS:,}")
        _require((self.seed or 0) >= 0, "--seed", self.seed, "0 or more")
        check_speedup(1 if self.speedup is None else self.speedup)
        if self.client not in CLIENTS:
            raise InputError(f"--client is {self.client!r}. {suggestion(self.client, CLIENTS)}")
        if self.plan and (self.policies or self.max_stall_s is not None):
            raise InputError(
                "--plan gives a finished plan, so --policy and --max-stall have no part. Drop one."
            )


def check_speedup(speedup: float) -> None:
    _require(0.1 <= speedup <= MOST_SPEEDUP, "--speedup", speedup, f"a number from 0.1 to {MOST_SPEEDUP:,}")


def _require(holds: bool, flag: str, value: object, wanted: str) -> None:
    if not holds:
        raise InputError(f"{flag} is {value}. Give {wanted}.")


class Grid:
    """The combinations of a request, on one system."""

    def __init__(self, request: Request, system: System, seed: int) -> None:
        self.request, self.system, self.seed = request, system, seed
        self._faults = parse_faults(request.faults, system.servers)
        # Here the placement is on disk, so a plan can't choose another.
        pinned = replace(system, drawn_placement=frozenset())
        self._given = load_plan(request.plan, pinned) if request.plan else None
        self._trace = trace_schedule(system, request.arrivals, seed) if request.arrivals else None
        self.views = len(self._trace) if self._trace else request.views
        policies = [canonical_policy(policy) for policy in request.policies or ["optimized"]]
        rates = request.rates or [self._own_rate(policies)]
        routings = [resolve(routing)[0] for routing in request.routings or ["plan"]]
        combinations = product(rates, [self._given.policy] if self._given else policies, routings)
        self.combinations: list[Combination] = list(dict.fromkeys(combinations))
        _require(
            len(self.combinations) <= MOST_POINTS,
            "The number of points",
            len(self.combinations),
            f"at most {MOST_POINTS:,}",
        )
        self._check_size()

    def points(self, combinations: list[Combination]) -> list[Point]:
        with step("Planning") as progress:
            return list(self._points(combinations, progress))

    def _points(self, combinations: list[Combination], progress: Callable[[str], None]) -> Iterator[Point]:
        plan_for, schedule_for = cache(self._plan), cache(self._schedule)
        for number, (rate, policy, routing) in enumerate(combinations, 1):
            progress(f"point {number} of {len(combinations)}")
            system = self.system.at_rate(rate)
            plan = self._given or plan_for(
                rate, policy, "plan" if self.request.max_stall_s is None else routing
            )
            if not self._trace:
                self._check_stable(system, plan, routing)
            yield Point(
                rate, system, plan, routing, schedule_for(rate), self._faults, poisson=not self._trace
            )

    def _plan(self, rate: float, policy: str, routing: str) -> Plan:
        return make_plan(
            self.system.at_rate(rate), policy, max_stall_s=self.request.max_stall_s, routing=routing
        )

    def _schedule(self, rate: float) -> Schedule:
        request = self.request
        return self._trace or poisson_schedule(
            self.system.at_rate(rate), request.views, self.seed, request.warmup
        )

    def _own_rate(self, policies: list[str]) -> float:
        rate = self.system.mean_rate_per_s
        if self._trace and self._trace.start_s[-1] > 0:
            rate = len(self._trace.start_s) / self._trace.start_s[-1] / self.system.videos
            # A crowd may be more than a plan can carry for long.
            rate = min(rate, *(0.9 * highest_rate(self.system, policy) for policy in policies))
        if rate <= 0:
            raise InputError("Every rate_per_s in the scenario is 0, so no view would start. Give --lambda.")
        return float(f"{rate:.6g}")

    def _check_size(self) -> None:
        request = self.request
        _require(
            self.views <= MOST_VIEWS,
            "The number of views in --arrivals",
            self.views,
            f"at most {MOST_VIEWS:,}",
        )
        warmup = default_warmup(self.views) if request.warmup is None else request.warmup
        views = self.views + (0 if self._trace else warmup)
        segments = views * np.average(self.system.lengths, weights=self.system.at_rate(1).rates_per_s)
        if segments > MOST_SEGMENTS:
            raise InputError(
                f"{views:,} views, warm-up included, would fetch {segments:,.0f} segments, "
                f"over the limit of {MOST_SEGMENTS:,} for a point. "
                f"Use at most {int(self.views * MOST_SEGMENTS / segments):,} views."
            )

    def _check_stable(self, system: System, plan: Plan, routing: str) -> None:
        try:
            check_load(system, plan, routing)
        except InputError as error:
            rate, most = system.mean_rate_per_s, highest_rate(system)
            if rate < most:
                raise InputError(f"{self.request.plan or plan.policy}: {error}") from None
            raise InputError(
                f"No plan can carry lambda = {rate:g}. The highest that one can is {most:.4g}."
            ) from None
