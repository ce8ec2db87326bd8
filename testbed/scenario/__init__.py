"""Scenario files: reading them and checking them."""

from testbed.scenario.loading import load_any_scenario, load_scenario
from testbed.scenario.tables import Scenario

__all__ = ["Scenario", "load_any_scenario", "load_scenario"]
