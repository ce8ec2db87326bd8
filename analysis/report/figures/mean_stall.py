"""The mean stall of every case: the report's first figure, and the one for a paper."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from analysis import style
from analysis.comparing.cases import long_run
from analysis.report.axis import Series
from analysis.report.figures.drawing import (
    INTERVAL,
    NOT_VALID,
    REPLAY,
    STALL_LABEL,
    interval_ends,
    key,
    legend,
    series_key,
    values,
)
from analysis.report.figures.panels import Panel, in_rows, is_joined, panel_height
from analysis.report.results import Results

COLUMN_WIDTH_IN = 3.4
_MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "estimate_s": ("estimate", {"ls": (0, (4, 2)), "lw": 1.2, "marker": "_", "ms": 13, "mew": 1.4}),
    "bound_s": ("bound", {"ls": (0, (5, 1.5, 1, 1.5)), "lw": 1.0, "marker": "1", "ms": 8, "alpha": 0.8}),
    "paper_bound_s": ("paper's bound", {"ls": (0, (1, 2)), "lw": 1.1, "marker": "2", "ms": 8, "alpha": 0.8}),
}
_WITHDRAWN: dict[str, Any] = {"ls": "", "marker": "s", "ms": 12, "mfc": "none", "color": style.ALERT}


def msd_figure(results: Results, stacked: bool = False) -> Figure:
    """A panel for each claim of the verdict: the replay, the estimate, and the bounds."""
    height = panel_height(results.axis, results.series, 3.9)
    figure = style.new_figure(4.6, 2.3 * height) if stacked else style.new_figure(11, height)
    grid = figure.subplots(*((3, 1) if stacked else (1, 3)))
    same, steady, bounds = (Panel(axes, results.axis, results.series, STALL_LABEL) for axes in grid)
    known = [name for name in _MODELS if np.isfinite(values(results.summaries, name)).any()]
    for series in results.series:
        _draw_same_views(same, series)
        _draw_long_run(steady, series)
        _draw_bounds(bounds, series, known)
    limits = (0, max(same.limits()[1], steady.limits()[1]))
    same.finish(limits)
    steady.finish(limits)
    bounds.finish_logarithmic()
    what = "simulated" if results.simulated_only else "measured"
    same.axes.set_title("These views: " + ("simulated" if results.simulated_only else "measured and replay"))
    steady.axes.set_title("The long run" + (f": {what} and estimate" if "estimate_s" in known else ""))
    bounds.axes.set_title("These views" + (" and the bounds" if "bound_s" in known else "") + ", log scale")
    if not stacked:
        for panel in (steady, bounds):
            panel.axes.set_ylabel("")
            panel.axes.tick_params(labelleft=not in_rows(results.axis))
    keys = [
        key(what, marker="o", ls=""),
        *([] if results.simulated_only else [key("replay", **REPLAY)]),
        key("95% interval", **INTERVAL),
        *(_model_key(results, name) for name in known),
    ]
    legend(
        figure,
        [*_series_keys(results), *keys, *_flaw_keys(results)],
        most_columns=8 if in_rows(results.axis) else 6,
    )
    return figure


def paper_figure(results: Results) -> Figure:
    """One column wide and with no title: each case's mean, the long run's interval, and the estimate."""
    figure = style.new_figure(COLUMN_WIDTH_IN, 0.75 * panel_height(results.axis, results.series, 3.5))
    panel = Panel(figure.subplots(), results.axis, results.series, STALL_LABEL)
    for series in results.series:
        panel.intervals(series, *_long_runs(series)[1:])
        panel.marks(series, values(series.points, "estimate_s"), **_MODELS["estimate_s"][1] | {"ms": 8})
        _draw_means(panel, series, _means(series), lw=1.1, ms=4)
    panel.finish(panel.limits())
    keys: list[Artist] = [
        key("simulated" if results.simulated_only else "measured", marker="o", ls="", ms=4),
        key("long-run 95% interval", **INTERVAL),
    ]
    if np.isfinite(values(results.summaries, "estimate_s")).any():
        keys.append(_model_key(results, "estimate_s"))
    legend(figure, [*_series_keys(results), *keys, *_flaw_keys(results)])
    return figure


def _draw_same_views(panel: Panel, series: Series) -> None:
    measured = np.array([not point["simulate_only"] for point in series.points])
    panel.marks(series, np.where(measured, values(series.points, "replay_s"), np.nan), **REPLAY)
    _draw_means(panel, series, _means(series))


def _draw_long_run(panel: Panel, series: Series) -> None:
    middle, low, high = _long_runs(series)
    panel.intervals(series, low, high)
    panel.marks(series, values(series.points, "estimate_s"), **_MODELS["estimate_s"][1])
    panel.marks(series, middle, marker=series.marker, zorder=4)


def _draw_bounds(panel: Panel, series: Series, models: list[str]) -> None:
    for name in models:
        panel.marks(series, values(series.points, name), **_MODELS[name][1])
    panel.intervals(series, *interval_ends(series.points))
    _draw_means(panel, series, _means(series))


def _draw_means(panel: Panel, series: Series, means: np.ndarray, **look: Any) -> None:
    panel.marks(series, means, marker=series.marker, zorder=4, **look)
    panel.cross_out(series, means)
    if (withdrawn := np.array([case.is_withdrawn for case in series.cases])).any():
        panel.marks(series, np.where(withdrawn, means, np.nan), **_WITHDRAWN)


def _means(series: Series) -> np.ndarray:
    return np.array([case.stall_s for case in series.cases], dtype=float)


def _long_runs(series: Series) -> np.ndarray:
    """The long-run figures and the two ends of their intervals, with NaN where no such claim is made."""
    found = [long_run(point) for point in series.points]
    return np.array([(claim[0], *claim[1]) if claim else (None,) * 3 for claim in found], dtype=float).T


def _model_key(results: Results, name: str) -> Artist:
    label, look = _MODELS[name]
    if name == "estimate_s":
        look = look | {"marker": "" if is_joined(results.axis) else "|" if in_rows(results.axis) else "_"}
    look = look | ({} if is_joined(results.axis) else {"ls": ""})
    return key(label, **look)


def _series_keys(results: Results) -> list[Artist]:
    return [] if in_rows(results.axis) else [*map(series_key, results.series)]


def _flaw_keys(results: Results) -> list[Artist]:
    keys: list[Artist] = []
    if any(case.is_withdrawn for case in results.cases):
        keys.append(key("departs from replay", **_WITHDRAWN | {"ms": 9}))
    if not all(point["valid"] for point in results.summaries):
        keys.append(key("not valid", **NOT_VALID))
    return keys
