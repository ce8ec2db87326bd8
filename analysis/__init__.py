"""Result files to stalls, intervals and reports."""

from analysis.comparing import compare
from analysis.frames import load_points, load_segments, load_streams, load_views
from analysis.report import write_report
from analysis.statistics.summary import breakdown, summarise

__all__ = [
    "breakdown",
    "compare",
    "load_points",
    "load_segments",
    "load_streams",
    "load_views",
    "summarise",
    "write_report",
]
