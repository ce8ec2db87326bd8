"""A point before it is played: all that decides it."""

from dataclasses import dataclass

from analysis.runs.point import Place, ScheduleKind, point_label
from optimizer.model.plan import Plan
from optimizer.model.system import System
from optimizer.schedule import Schedule
from optimizer.simulation.long_run import Fault
from testbed.scenario import Scenario


@dataclass(frozen=True)
class Arrivals:
    """A schedule, and how it came to be."""

    schedule: Schedule
    kind: ScheduleKind
    candidates: int | None = None


@dataclass(frozen=True)
class PlannedPoint:
    place: Place
    scenario: Scenario  # with the point's own `vary`
    system: System  # at the point's rate, with the links as the scenario declares them
    plan: Plan
    arrivals: Arrivals
    faults: list[Fault]
    precision: float | None = None  # the relative half-width that was asked for

    @property
    def routing(self) -> str:
        return self.place["routing"]

    @property
    def schedule(self) -> Schedule:
        return self.arrivals.schedule

    @property
    def title(self) -> str:
        return point_label(self.place, with_seed=self.place["seed"] != self.scenario.seed)

    @property
    def is_poisson(self) -> bool:
        return self.arrivals.kind != "trace"

    @property
    def is_steady(self) -> bool:
        """Whether there is a steady state for the model to describe."""
        return self.is_poisson and not self.faults and not any(self.system.rate_traces)
