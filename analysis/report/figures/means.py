"""One figure of every case with its interval: as curves along an axis, or as a named row for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis import style
from analysis.report.axis import Axis
from analysis.report.figures.drawing import (
    COLUMN_WIDTH_IN,
    NOT_VALID,
    WIDTH_IN,
    key,
    legend,
    letters,
    letters_across,
    series_key,
    small_figure,
    wrapped,
)
from analysis.report.series import Look

_INTERVAL: dict[str, Any] = {"lw": 3.5, "alpha": 0.35}
_FILLS = ("full", "none", "left", "bottom")  # one for each basis
# For the figures that stand beside a mark: a line's dashes, and the markers along an axis and in a row.
_BESIDE = (((0, (4, 2)), "_", "|"), ((0, (1, 1.5)), "1", "3"), ((0, (5, 1.5, 1, 1.5)), "2", "4"))
_PAGE_HEIGHT_IN = 6.1  # what an article's page leaves for the rows
_LOG_FROM = 25  # the ratio of the highest value to the lowest
_REACH = 1.8  # intervals are drawn up to this many times the range of the values


@dataclass(frozen=True)
class Mark:
    """`basis` names it in the legend, as "measured" does. `beside` has such figures as the model's."""

    value: float | None
    ci95: Sequence[float] | None
    basis: str
    is_valid: bool = True
    beside: dict[str, float | None] = field(default_factory=dict)


def rows_figure(
    rows: Sequence[tuple[Look, Mark]], label: str, width_in: float = WIDTH_IN, interval: str = "95% interval"
) -> Figure:
    """A row for each, from the top down. In a paper's column, those past a page's height are left out."""
    figure = style.new_figure(width_in, 1)
    names = [wrapped(look.label, int(0.5 * letters_across(figure))) for look, _ in rows]
    heights = np.array([name.count("\n") + 1.4 for name in names]) * (1.8 if len(rows) <= 6 else 1)
    heights *= 1.15 * matplotlib.rcParams["font.size"] / 72
    if width_in <= COLUMN_WIDTH_IN and (fit := int((heights.cumsum() <= _PAGE_HEIGHT_IN).sum())) < len(rows):
        label += f",\nfirst {fit} of {len(rows)}"
        rows, names, heights = rows[:fit], names[:fit], heights[:fit]
    at = heights.cumsum() - heights / 2
    figure.set_figheight(0.65 + heights.sum())
    panel = _Panel(figure.subplots(), [mark for _, mark in rows], in_rows=True, is_joined=False)
    for position, (look, mark) in zip(at, rows, strict=True):
        panel.draw(look, np.array([position]), [mark])
    panel.axes.set_yticks(at, names)
    panel.axes.set_ylim(heights.sum(), 0)
    panel.axes.tick_params(axis="y", length=0, labelcolor=style.INK)
    legend(figure, panel.finish(label, interval))
    return figure


def curves_figure(
    axis: Axis, series: Sequence[tuple[Look, dict[Any, Mark]]], label: str, width_in: float = WIDTH_IN
) -> Figure:
    """Each series has its marks by their value on the axis."""
    figure = small_figure(width_in)
    marks = [mark for _, own in series for mark in own.values()]
    panel = _Panel(figure.subplots(), marks, in_rows=False, is_joined=axis.is_numeric)
    spots = np.array([axis.position(value) for value in axis.values], dtype=float)
    # Series are nudged apart so that their intervals don't hide each other.
    step = min(0.012 * np.ptp(spots) if axis.is_numeric else 0.14, 0.6 * np.diff(spots).min() / len(series))
    for number, (look, own) in enumerate(series):
        at = np.array([axis.position(value) for value in own]) + step * (number - (len(series) - 1) / 2)
        panel.draw(look, at, list(own.values()))
    _mark_axis(figure, panel.axes, axis, spots)
    legend(figure, [*(series_key(look) for look, _ in series), *panel.finish(label, "95% interval")])
    return figure


class _Panel:
    def __init__(self, axes: Axes, marks: list[Mark], in_rows: bool, is_joined: bool) -> None:
        self.axes, self._marks, self._in_rows, self._is_joined = axes, marks, in_rows, is_joined
        self._bases = list(dict.fromkeys(mark.basis for mark in marks if mark.value is not None))
        beside = [(name, value) for mark in marks for name, value in mark.beside.items() if value is not None]
        self._beside = list(dict.fromkeys(name for name, _ in beside))
        values = [
            value
            for value in (*(mark.value for mark in marks), *(value for _, value in beside))
            if value is not None
        ]
        self._is_log = bool(values) and 0 < _LOG_FROM * min(values) <= max(values)
        self._limits = self._range(values, [end for mark in marks for end in mark.ci95 or ()])

    def draw(self, look: Look, at: np.ndarray, marks: list[Mark]) -> None:
        values = np.array([mark.value for mark in marks], dtype=float)
        low, high = np.array([mark.ci95 or (None, None) for mark in marks], dtype=float).T
        bars = self.axes.hlines if self._in_rows else self.axes.vlines
        bars(at, *np.clip([low, high], *self._limits), color=look.colour, **_INTERVAL)
        arrows = "<>" if self._in_rows else "v^"
        for beyond, edge, arrow in zip(
            (low < self._limits[0], high > self._limits[1]), self._limits, arrows, strict=True
        ):
            self._plot(at[beyond], np.full(beyond.sum(), edge), color=look.colour, marker=arrow, alpha=0.35)
        if self._is_joined:
            self._plot(at, values, color=look.colour, ls="-", lw=1.2)
        for number, name in enumerate(self._beside):
            others = np.array([mark.beside.get(name) for mark in marks], dtype=float)
            self._plot(at, others, color=look.colour, **self._beside_look(number), zorder=5)
        for basis, fill in zip(self._bases, _FILLS, strict=False):
            own = np.array([mark.basis == basis for mark in marks])
            self._plot(at[own], values[own], color=look.colour, marker=look.marker, fillstyle=fill, zorder=4)
        invalid = np.array([not mark.is_valid and mark.value is not None for mark in marks])
        self._plot(at[invalid], values[invalid], **NOT_VALID)

    def finish(self, label: str, interval: str) -> list[Artist]:
        """Sets the scale, and gives the keys to what was drawn."""
        name = "x" if self._in_rows else "y"
        axis = getattr(self.axes, f"{name}axis")
        if self._is_log:
            style.log_scale(axis)
            axis.set_minor_locator(matplotlib.ticker.NullLocator())
            is_short = self._limits[1] < 1000 * self._limits[0] and not self._in_rows
            axis.set_major_locator(
                matplotlib.ticker.LogLocator(
                    subs=(1, 3) if is_short else (1,), numticks=4 if self._in_rows else 9
                )
            )
        elif self._in_rows:
            axis.set_major_locator(matplotlib.ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        apart = "\n" if self._in_rows else " "
        self.axes.set(
            **{f"{name}lim": self._limits, f"{name}label": label + f",{apart}log scale" * self._is_log}
        )
        keys: list[Artist] = [
            key(basis, marker="o", ls="", fillstyle=fill)
            for basis, fill in zip(self._bases, _FILLS, strict=False)
        ]
        keys += [key(interval, **_INTERVAL)] if any(mark.ci95 for mark in self._marks) else []
        keys += [
            key(name, **self._beside_look(number) | ({"marker": ""} if self._is_joined else {}))
            for number, name in enumerate(self._beside)
        ]
        keys += (
            [key("not valid", **NOT_VALID)]
            if any(not mark.is_valid and mark.value is not None for mark in self._marks)
            else []
        )
        return keys or [key("no view played", ls="")]

    def _beside_look(self, number: int) -> dict[str, Any]:
        dashes, along, in_row = _BESIDE[number]
        marker = in_row if self._in_rows else along
        return {"ls": dashes if self._is_joined else "", "lw": 1, "marker": marker, "ms": 11, "mew": 1.1}

    def _range(self, values: list[float], ends: list[float]) -> tuple[float, float]:
        """It holds every value, and zero if it can. One wide interval may not flatten the rest."""
        if self._is_log:
            low, high = max(min(values + ends), min(values) / 3), min(max(values + ends), max(values) * 3)
            return low / 1.3, high * 1.3
        least, most = min([0, *values]), max([0.01, *values])
        reach = (_REACH - 1) * (most - least)
        return 1.06 * max(min([least, *ends]), least - reach), 1.06 * min(max([most, *ends]), most + reach)

    def _plot(self, at: np.ndarray, values: np.ndarray, **look: Any) -> None:
        if np.isfinite(values).any():
            turned = (values, at) if self._in_rows else (at, values)
            self.axes.plot(*turned, **{"ls": "", "clip_on": False, "in_layout": False, **look})


def _mark_axis(figure: Figure, axes: Axes, axis: Axis, spots: np.ndarray) -> None:
    """Ticks stand at the values themselves, as far as there is room."""
    axes.set_xlabel(axis.title + (", log scale" if axis.is_logarithmic else ""))
    margin = 0.08 * np.ptp(spots) if axis.is_numeric else 0.5
    axes.set_xlim(spots[0] - margin, spots[-1] + margin)
    room = (
        (max(map(letters, axis.names)) + 2) / (0.75 * letters_across(figure)) * (np.ptp(spots) + 2 * margin)
    )
    if not axis.is_numeric:
        axes.set_xticks(spots, axis.names, rotation=90 if room > 1 else 0)
        axes.grid(False, axis="x")
        figure.set_figheight(figure.get_figheight() + (room > 1) * 0.075 * max(map(letters, axis.names)))
        return
    kept = [0]
    for index in range(1, len(spots)):
        if spots[index] - spots[kept[-1]] >= room:
            kept.append(index)
    axes.set_xticks(spots[kept], [axis.names[index] for index in kept])
