"""A sweep as the run folder and the player see it, whether a request or an earlier folder gave it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from analysis.runs.point import Place, Point
from testbed.experiment.point.planned import PlannedPoint
from testbed.experiment.sweep.request import Request
from testbed.scenario import Scenario


@dataclass(frozen=True)
class Sweep:
    scenario: Scenario  # as the file has it, with nothing varied
    request: Request
    places: list[Place]  # in the order of play
    settings: dict[str, Any]  # what must be the same for two points to share a folder
    # The digests of the user's "rules", "plans" and "files", by name. A folder has one version of each.
    versions: dict[str, dict[str, str]]
    # Makes the plans and schedules of these places, given the points that the folder already has.
    prepare: Callable[[list[Place], list[Point]], list[PlannedPoint]]
