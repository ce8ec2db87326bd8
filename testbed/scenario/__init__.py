"""Scenario files: reading them, checking them, and turning them into the model's arrays."""

from testbed.scenario.loading import load_scenario
from testbed.scenario.system import build_system
from testbed.scenario.tables import Scenario

__all__ = ["Scenario", "build_system", "load_scenario"]
