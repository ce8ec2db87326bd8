"""A point that its plan can't carry. It is not played, and stands in its sweep as a row that says why."""

from dataclasses import dataclass
from pathlib import Path

from analysis.runs.point import FORMAT, Place, blank_point
from optimizer.inputs.files import write_json, write_text
from optimizer.model.capacity import capacity_mbps
from optimizer.model.system import System
from testbed.experiment.point.inputs import fingerprints
from testbed.scenario import Scenario


@dataclass(frozen=True)
class Overloaded:
    place: Place
    scenario: Scenario
    system: System
    reason: str


def write_overloaded(folder: Path, point: Overloaded, simulate_only: bool) -> None:
    write_text(folder / "scenario.toml", point.scenario.text)
    write_json(folder / "content.json", {"format": FORMAT, "files": fingerprints(point.scenario)})
    fields = {
        **point.place,
        "overloaded": True,
        "simulate_only": simulate_only,
        "views": 0,
        "failed_views": 0,
        "capacity_mbps": capacity_mbps(point.system),
        "valid": False,
        "warnings": [point.reason],
    }
    record = blank_point() | fields
    del record["dir"]
    write_json(folder / "point.json", record)
