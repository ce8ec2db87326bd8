"""A panel that shows one figure of every case: along the report's axis, or in rows if that has one value."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from analysis import style
from analysis.report.axis import Axis, Series
from analysis.report.figures.drawing import NOT_VALID, stall_scale

_MOST_TICKS = 7
_ROW_HEIGHT_IN = 0.42
_REACH = 1.8  # intervals are drawn up to this many times the highest value


def in_rows(axis: Axis) -> bool:
    """With one value there is no curve to draw, so each series gets a row and its name."""
    return len(axis.values) == 1


def is_joined(axis: Axis) -> bool:
    """Whether a line between two values would mean something."""
    return axis.is_numeric and axis.key != "seed" and not in_rows(axis)


def panel_height(axis: Axis, series: list[Series], usual_in: float) -> float:
    """The height in inches of a figure that is one panel high."""
    return 1.35 + _ROW_HEIGHT_IN * max(len(series), 2) if in_rows(axis) else usual_in


class Panel:
    """Draw with `marks` and `intervals`, and end with `finish`."""

    def __init__(self, axes: Axes, axis: Axis, series: list[Series], label: str) -> None:
        self.axes, self._axis, self._series = axes, axis, series
        self._rows = in_rows(axis)
        self._along = "x" if self._rows else "y"
        self._values: list[float] = []
        self._ends: list[tuple[float, float, float, str]] = []  # position, low, high and colour
        axes.set(**{f"{self._along}label": label})
        if self._rows:
            self._name_rows()
        else:
            self._mark_axis()

    def marks(self, series: Series, values: np.ndarray, **look: Any) -> None:
        """A mark for each case of the series, with matplotlib's keywords for their look."""
        if not is_joined(self._axis):
            look["ls"] = ""
        if look.get("marker") == "_":  # a dash stands in for a line that can't be drawn
            has_line = is_joined(self._axis) and np.isfinite(values).all() and len(values) > 1
            look["marker"] = "" if has_line else "|" if self._rows else "_"
        self._values += values[np.isfinite(values)].tolist()
        look = {"color": series.colour, "clip_on": False, "in_layout": False, **look}
        self.axes.plot(*self._turned(self._positions(series), values), **look)

    def cross_out(self, series: Series, values: np.ndarray) -> None:
        """Mark the cases that are not valid."""
        invalid = np.array([not point["valid"] for point in series.points])
        if invalid.any():
            self.marks(series, np.where(invalid, np.nan_to_num(values), np.nan), **NOT_VALID)

    def intervals(self, series: Series, low: np.ndarray, high: np.ndarray) -> None:
        """A bar for each case. One with NaN at its ends has none."""
        at = self._positions(series)
        lines = self.axes.hlines if self._rows else self.axes.vlines
        lines(at, low, high, color=series.colour, lw=3.5, alpha=0.35)
        self._ends += [
            (*ends, series.colour) for ends in zip(at, low, high, strict=True) if ends[2] > ends[1]
        ]

    def limits(self, least_top: float = 0.1) -> tuple[float, float]:
        """A range that holds zero and every value. One wide interval is not allowed to flatten the rest."""
        least, most = min([0, *self._values]), max([least_top, *self._values])
        low = min([least, *(max(ends[1], least - (_REACH - 1) * (most - least)) for ends in self._ends)])
        high = max([most, *(min(ends[2], least + _REACH * (most - least)) for ends in self._ends)])
        return 1.06 * low, 1.06 * high

    def finish(self, limits: tuple[float, float]) -> None:
        """An interval that goes past the limits ends in an arrow, with the figure that it reaches."""
        self.axes.set(**{f"{self._along}lim": limits})
        for at, low, high, colour in self._ends:
            if high > limits[1]:
                self._point_beyond(at, limits[1], high, colour)
            if low < limits[0]:
                self._point_beyond(at, limits[0], low, colour)

    def finish_logarithmic(self) -> None:
        """Everything fits on this scale."""
        stall_scale(self.axes, self._along, max([0, *self._values, *(ends[2] for ends in self._ends)]))

    def _point_beyond(self, at: float, edge: float, end: float, colour: str) -> None:
        up = bool(end > edge)
        spot = self._turned(at, edge)
        marker = ("<>" if self._rows else "v^")[up]
        self.axes.plot(*spot, marker=marker, ms=5, color=colour, clip_on=False, in_layout=False)
        inward = -1 if up else 1
        words: dict[str, Any] = (
            {"xytext": (5 * inward, 3), "ha": "right" if up else "left", "va": "bottom"}
            if self._rows
            else {"xytext": (-2, 5 * inward), "ha": "right", "va": "top" if up else "bottom", "rotation": 90}
        )
        text = f"to {end:,.0f}" if abs(end) >= 100 else f"to {end:.3g}"
        note = self.axes.annotate(text, spot, textcoords="offset points", size=7, color=colour, **words)
        note.set_in_layout(False)

    def _turned(self, at: Any, values: Any) -> tuple[Any, Any]:
        return (values, at) if self._rows else (at, values)

    def _positions(self, series: Series) -> np.ndarray:
        number, count = self._series.index(series), len(self._series)
        if self._rows:
            return np.full(len(series.cases), float(number))
        # Series are nudged apart so that their intervals don't hide each other.
        spots = self._spots()
        step = min(
            0.018 * np.ptp(spots) if self._axis.is_numeric else 0.14, 0.6 * np.diff(spots).min() / count
        )
        own = np.array([self._axis.position(case.place[self._axis.key]) for case in series.cases])
        return own + step * (number - (count - 1) / 2)

    def _spots(self) -> np.ndarray:
        return np.array([self._axis.position(value) for value in self._axis.values], dtype=float)

    def _name_rows(self) -> None:
        names = [textwrap.fill(series.label, 24, max_lines=3) for series in self._series]
        self.axes.set_yticks(range(len(names)), names)
        self.axes.set_ylim(len(names) - 0.4, -0.6)
        self.axes.tick_params(axis="y", length=0, labelcolor=style.INK)
        self.axes.grid(False, axis="y")

    def _mark_axis(self) -> None:
        axis, spots = self._axis, self._spots()
        self.axes.set_xlabel(axis.title + (" (log scale)" if axis.is_logarithmic else ""))
        names = [axis.words(value) for value in axis.values]
        if not axis.is_numeric:
            slanted: dict[str, Any] = (
                {"rotation": 25, "ha": "right"} if len(names) * max(map(len, names)) > 30 else {}
            )
            self.axes.set_xticks(spots, [textwrap.shorten(name, 60) for name in names], **slanted)
            self.axes.set_xlim(-0.5, len(names) - 0.5)
            self.axes.grid(False, axis="x")
            return
        margin = 0.08 * np.ptp(spots)
        self.axes.set_xlim(spots[0] - margin, spots[-1] + margin)
        kept = [0]  # ticks stand at the values themselves, as far as there is room
        for index in range(1, len(spots)):
            if spots[index] - spots[kept[-1]] >= np.ptp(spots) / _MOST_TICKS:
                kept.append(index)
        self.axes.set_xticks(spots[kept], [names[index] for index in kept])
