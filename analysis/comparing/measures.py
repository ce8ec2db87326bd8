"""The figures on which cases are compared."""

from analysis.statistics.measures import MEANS as MEASURES
from analysis.statistics.measures import QOE, STALL, Measure

__all__ = ["MEASURES", "QOE", "STALL", "Measure"]
