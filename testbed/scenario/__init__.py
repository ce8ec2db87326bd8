"""Scenario files: reading them and checking them."""

from testbed.scenario.loading import load_scenario
from testbed.scenario.tables import Scenario

__all__ = ["Scenario", "load_scenario"]
