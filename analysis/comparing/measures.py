"""The figures on which cases are compared. `compare` and the report take a new one from its row here."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Measure:
    """A mean over views."""

    name: str  # in JSON keys and files' names, and in the table of analysis/statistics/comparison.py
    column: str  # of views.csv
    noun: str
    unit: str
    better: Literal["less", "more"]
    negligible: float  # a difference below this is not worth a word, however sure it is
    of_players: bool = False  # only runs with adaptive viewers have it
    less: str = "less"

    @property
    def title(self) -> str:
        """As a heading, with the unit."""
        return self.noun[0].upper() + self.noun[1:] + (f" ({self.unit})" if self.unit else "")

    @property
    def suffix(self) -> str:
        """The unit, as JSON keys have it."""
        return {"s": "_s", "Mbit/s": "_mbps", "": ""}[self.unit]


STALL = Measure("stall", "stall_s", "stall", "s", "less", 0.001)
QOE = Measure("qoe", "qoe", "QoE", "", "more", 0.005, of_players=True)
MEASURES = (
    STALL,
    Measure("bitrate", "bitrate_mbps", "bitrate", "Mbit/s", "more", 0.005),
    Measure("rebuffer", "rebuffer_s", "rebuffering", "s", "less", 0.01, of_players=True),
    Measure("startup", "startup_delay_s", "start-up delay", "s", "less", 0.01, of_players=True),
    Measure("switches", "switches", "switches", "", "less", 0.05, of_players=True, less="fewer"),
    QOE,
)
