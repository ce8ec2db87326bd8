"""Marks that several of the report's figures share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis import style
from analysis.report.axis import Series
from analysis.runs.point import Point

NOT_VALID: dict[str, Any] = {"marker": "x", "ls": "", "color": style.ALERT, "ms": 10, "mew": 1.6, "zorder": 6}
REPLAY: dict[str, Any] = {"ls": "", "marker": "o", "ms": 10.5, "mfc": "none", "mew": 0.9}
INTERVAL: dict[str, Any] = {"ls": "", "marker": "|", "ms": 10, "mew": 3.5, "alpha": 0.35}
STALL_LABEL = "mean stall per view (s)"


def small_figure() -> Figure:
    """Narrow enough that its text can be read on a phone."""
    return style.new_figure(5.0, 3.7)


def values(points: Sequence[Point], key: str) -> np.ndarray:
    """One figure of each point, with NaN for null, which matplotlib leaves out."""
    return np.array([point.get(key) for point in points], dtype=float)


def interval_ends(points: Sequence[Point], key: str = "ci95_s") -> np.ndarray:
    """The low ends and the high ends of the points' intervals, with NaN for null."""
    return np.array([point.get(key) or (None, None) for point in points], dtype=float).T


def key(label: str, **look: Any) -> Line2D:
    """An entry for a legend."""
    return Line2D([], [], label=textwrap.fill(label, 44, max_lines=2), **{"color": style.MUTED, **look})


def series_key(series: Series, valid: bool = True) -> Line2D:
    """A series' entry for a legend."""
    return key(series.label + ("" if valid else " (not valid)"), color=series.colour, marker=series.marker)


def legend(figure: Figure, keys: Sequence[Artist], most_columns: int = 4) -> None:
    """Below the axes, where it hides nothing. The figure grows to make room."""
    longest = max(len(line) for handle in keys for line in str(handle.get_label()).split("\n"))
    size = matplotlib.rcParams["legend.fontsize"] / 8.5
    columns = int(np.clip(figure.get_figwidth() // (size * (0.6 + 0.063 * longest)), 1, most_columns))
    figure.set_figheight(figure.get_figheight() + 0.2 * size * (np.ceil(len(keys) / columns) - 1))
    figure.legend(handles=keys, loc="outside lower center", ncols=columns, columnspacing=1.4)


def stall_scale(axes: Axes, name: str, highest_s: float) -> None:
    """Logarithmic, as stalls span decades, but linear near zero, as many are exactly zero."""
    linear_s = 10.0 ** min(np.floor(np.log10(max(highest_s, 0.1))) - 2, -1)
    getattr(axes, f"set_{name}scale")("symlog", linthresh=max(linear_s, 0.01), linscale=0.5)
    getattr(axes, f"{name}axis").set_major_formatter("{x:g}")
    axes.set(**{f"{name}lim": (0, max(highest_s, 0.1) * 1.6)})


def highest(*figures: np.ndarray) -> float:
    """The highest of all these values that is known, or 0."""
    return float(np.nanmax(np.concatenate([[0.0], *figures])))
