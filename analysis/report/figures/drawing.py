"""Sizes, scales and legends that the figures share."""

import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis import style
from analysis.report.series import MOST_CURVES, Look

WIDTH_IN = 5.0  # narrow enough that its text can be read on a phone
COLUMN_WIDTH_IN = 3.3  # of a paper in two columns
NOT_VALID: dict[str, Any] = {"marker": "x", "ls": "", "color": style.ALERT, "ms": 10, "mew": 1.6, "zorder": 6}
STALL_LABEL = "mean stall (s)"
_LETTER_EM = 0.6


def small_figure(width_in: float = WIDTH_IN) -> Figure:
    """One panel high. Its legend comes on top of that."""
    return style.new_figure(width_in, max(0.6 * width_in, 2.2))


def shown_of(count: int) -> str:
    """For a caption, where a figure has room for only some of the series."""
    return (
        f" Only the first {MOST_CURVES} of the {count} in the table are drawn." if count > MOST_CURVES else ""
    )


def key(label: str, **look: Any) -> Line2D:
    """An entry for a legend."""
    return Line2D([], [], label=label, **{"color": style.MUTED, **look})


def series_key(look: Look, valid: bool = True, **more: Any) -> Line2D:
    """A series' entry for a legend."""
    return key(look.label + ("" if valid else " (not valid)"), color=look.colour, marker=look.marker, **more)


def legend(figure: Figure, keys: Sequence[Artist]) -> None:
    """Above the axes, where it is seen first and hides nothing. The figure grows to make room."""
    size = matplotlib.rcParams["legend.fontsize"]
    across = 72 * figure.get_figwidth() / size / _LETTER_EM  # in letters
    labels = [wrapped(str(handle.get_label()), int(across) - 12) for handle in keys]

    def layout(columns: int) -> tuple[int, float]:
        parts = [[line for label in part for line in label.split("\n")] for part in _split(labels, columns)]
        return max(map(len, parts)), sum(max(map(letters, part)) + 6 for part in parts)

    fitting = [
        count for count in range(1, min(len(keys), 5) + 1) if count == 1 or layout(count)[1] <= across + 3
    ]
    columns = min(fitting, key=lambda count: layout(count)[0])
    figure.set_figheight(figure.get_figheight() + 1.5 * size / 72 * layout(columns)[0])
    spacing: dict[str, Any] = {
        "columnspacing": 1.1,
        "handlelength": 1.8,
        "handletextpad": 0.5,
        "labelspacing": 0.35,
    }
    figure.legend(keys, labels, loc="outside upper center", ncols=columns, borderaxespad=0.1, **spacing)


def letters(text: str) -> float:
    """About how wide it is, in ordinary letters."""
    return sum(
        1.7
        if unicodedata.east_asian_width(letter) in "WF" or letter in "WM@mw%"
        else 1.15
        if letter.isupper()
        else 1
        for letter in text
    )


def wrapped(text: str, width: int) -> str:
    """On as many lines as it needs: a name is never cut."""
    if letters(text) <= width:
        return text
    glued = text.replace(" = ", "\0=\0")
    return textwrap.fill(glued, max(int(width * len(text) / letters(text)), 4)).replace("\0", " ")


def letters_across(figure: Figure) -> float:
    """How many letters of a tick's label fit across the figure."""
    return float(72 * figure.get_figwidth() / matplotlib.rcParams["font.size"] / _LETTER_EM)


def stall_scale(axes: Axes, name: str, highest_s: float) -> None:
    """Logarithmic, as stalls span decades, but linear near zero, as many are exactly zero."""
    linear_s = 10.0 ** (np.floor(np.log10(max(highest_s, 1))) - 2)
    getattr(axes, f"set_{name}scale")("symlog", linthresh=linear_s, linscale=0.7)
    getattr(axes, f"{name}axis").set_major_formatter("{x:g}")
    axes.set(**{f"{name}lim": (0, max(highest_s, 0.1) * 1.6)})


def in_percent(axis: matplotlib.axis.Axis) -> None:
    """For an axis of shares."""
    axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def _split(labels: list[str], columns: int) -> list[list[str]]:
    """As matplotlib fills a legend's columns."""
    return [[labels[index] for index in part] for part in np.array_split(range(len(labels)), columns)]
