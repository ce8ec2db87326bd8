"""The figures that look inside the mean: how stalls are spread, and when they happen."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from analysis import style
from analysis.comparing.wording import first_few
from analysis.report.figures.drawing import in_percent, key, legend, series_key, small_figure
from analysis.report.results import Results, case_views, run_of, shown_views
from analysis.report.series import MOST_CURVES
from analysis.runs.folder import read_table
from analysis.runs.point import Point
from analysis.statistics.stalls import play_times
from analysis.statistics.summary import played_views

_CURVE_POINTS = 400
_MOST_VECTOR_MARKS = 2000
_FAULT_LINES = {"stop": (style.ALERT, "--"), "slow": (style.ALERT, ":"), "restart": (style.PALETTE[2], "-.")}


def distribution_figure(results: Results) -> Figure | None:
    """The share of views that stall for longer than each time."""
    if results.focus.stall_s is None:
        return None
    figure = small_figure()
    axes = figure.subplots()
    keys = []
    for number, (look, case) in enumerate(results.rivals[:MOST_CURVES]):
        played = played_views(case_views(case))
        marks: dict[str, Any] = {"marker": look.marker, "ms": 4.5, "markevery": (0.02 + 0.025 * number, 0.25)}
        axes.step(*_share_above(played["stall_s"]), where="post", color=look.colour, **marks)
        if not case.summary["simulate_only"]:
            axes.step(*_share_above(played["replay_s"]), where="post", color=look.colour, ls=":", lw=1.1)
        keys.append(series_key(look, case.summary["valid"]))
    axes.set(xlabel="stall (s)", ylabel="views that stall for longer")
    axes.set(xlim=(0, max(axes.get_xlim()[1], 1)), ylim=(0, min(max(axes.get_ylim()[1], 0.05), 1.01)))
    in_percent(axes.yaxis)
    legend(
        figure,
        keys + ([key("simulated")] if results.simulated_only else [key("measured"), key("replay", ls=":")]),
    )
    return figure


def replay_figure(results: Results) -> Figure | None:
    """Each view's measured stall against its stall in the replay."""
    if results.focus.summary["measured_s"] is None:
        return None
    figure = small_figure()
    axes = figure.subplots()
    shown = [(look, case) for look, case in results.rivals[:MOST_CURVES] if not case.summary["simulate_only"]]
    for series, case in shown:
        pairs = played_views(case_views(case))[["replay_s", "stall_s"]].round(3).drop_duplicates()
        look: dict[str, Any] = {
            "color": series.colour,
            "marker": series.marker,
            "ms": 3.5,
            "mew": 0,
            "alpha": 0.6,
        }
        axes.plot(pairs["replay_s"], pairs["stall_s"], **look, **_dots(len(pairs)))
    reach = max(axes.get_xlim()[1], axes.get_ylim()[1], 1)
    axes.plot([0, reach], [0, reach], color=style.MUTED, lw=0.8, zorder=1)
    axes.set(xlabel="stall in the replay (s)", ylabel="measured stall (s)", xlim=(0, reach), ylim=(0, reach))
    legend(figure, [series_key(series, case.summary["valid"]) for series, case in shown])
    return figure


def arrivals_figure(results: Results) -> Figure:
    """Every view of one point at its start time, with the faults."""
    point = results.focus_point
    views, colour = shown_views(point, results.focus.tables[0]), results.look_of(results.focus).colour
    played, failed = played_views(views), views[views["failed"]]
    figure = small_figure()
    if results.focus.has_players:
        rates, axes = figure.subplots(2, sharex=True)
        rates.plot(
            played["start_s"],
            played["bitrate_mbps"],
            marker="o",
            ms=2.6,
            mew=0,
            color=colour,
            **_dots(len(views)),
        )
        rates.set(ylabel="Mbit/s", ylim=(0, None))
    else:
        axes = figure.subplots()
    marks = _dots(len(views))
    dot = {"marker": "o", "ms": 2.6, "mew": 0, "color": colour, "zorder": 3, **marks}
    ring = {"marker": "o", "ms": 5, "mew": 0.5, "mfc": "none", "color": "#98a2b3", **marks}
    keys = axes.plot(
        played["start_s"],
        played["stall_s"],
        label="simulated" if point["simulate_only"] else "measured",
        **dot,
    )
    if not point["simulate_only"]:
        keys += axes.plot(played["start_s"], played["replay_s"], label="replay", **ring)
    if len(failed):
        at_top: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "color": style.ALERT,
            "label": "failed",
        }
        keys += axes.plot(failed["start_s"], np.ones(len(failed)), marker="|", ms=8, **at_top, **marks)
    axes.set(xlabel="start of the view (s)", ylabel="stall (s)", ylim=(0, max(axes.get_ylim()[1], 1)))
    legend(figure, [*keys, *_draw_faults(axes, point, 0.0, np.inf)])
    return figure


def timeline_view(results: Results) -> pd.Series | None:
    """The view that stalled longest among those that met a fault, or else among all."""
    point, played = results.focus_point, played_views(results.focus.tables[0])
    if played.empty or point["simulate_only"]:
        return None
    length_s = played["view"].map(read_table(point, "segments").groupby("view")["done_s"].max())
    met = pd.Series(False, played.index)
    for fault in point["faults"]:
        met |= (fault["at_s"] - played["start_s"]).between(0, length_s)
    return played.assign(met=met).sort_values(["met", "stall_s"], kind="stable").iloc[-1]


def timeline_figure(results: Results, view: pd.Series) -> Figure:
    """How far one view's download and its play had got, as time went on."""
    segments = read_table(results.focus_point, "segments")
    segments = segments[segments["view"] == view["view"]].sort_values("segment")
    done, duration = segments["done_s"].to_numpy(), segments["duration_s"].to_numpy()
    due_s = run_of(results.focus_point).get("startup_s", view["startup_delay_s"])
    starts, position = play_times(done, duration, due_s), np.cumsum(duration)
    ready = np.maximum.accumulate(done)
    waits = np.append(due_s, starts[:-1] + duration[:-1])

    figure = small_figure()
    axes = figure.subplots()
    colour = results.look_of(results.focus).colour
    keys = axes.step([0, *ready], [0, *position], where="post", color=colour, label="downloaded")
    clock = np.column_stack([starts, starts + duration]).ravel()
    shown = np.column_stack([position - duration, position]).ravel()
    keys += axes.plot([0, *clock], [0, *shown], color=style.INK, lw=1.2, label="played")
    stalls = [(wait, start - wait) for wait, start in zip(waits, starts, strict=True) if start > wait + 1e-6]
    axes.broken_barh(
        stalls, (0, 1), transform=axes.get_xaxis_transform(), color=style.ALERT, alpha=0.14, lw=0
    )
    # Once the whole video is in, nothing more can happen.
    end_s = min(1.25 * max(ready[-1], starts[0]), clock[-1])
    axes.set(xlabel="time since the view's first request (s)", ylabel="position in the video (s)")
    axes.set(xlim=(0, end_s), ylim=(0, 1.04 * position[-1]))
    faults = _draw_faults(axes, results.focus_point, view["start_s"], end_s)
    legend(figure, [*keys, Patch(color=style.ALERT, alpha=0.14, lw=0, label="stalled"), *faults])
    return figure


def _dots(count: int) -> dict[str, Any]:
    return {"ls": "", "clip_on": False, "in_layout": False, "rasterized": count > _MOST_VECTOR_MARKS}


def _share_above(stalls: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    ordered = np.sort(stalls.dropna().to_numpy())
    levels = np.unique(np.append(ordered, 0.0))
    if len(levels) > _CURVE_POINTS:
        levels = np.linspace(0, levels[-1], _CURVE_POINTS)
    return levels, (len(ordered) - np.searchsorted(ordered, levels, side="right")) / (len(ordered) or np.nan)


def _draw_faults(axes: Axes, point: Point, from_s: float, for_s: float) -> list[Line2D]:
    """Gives a key to each kind of line, since names beside lines that are close would overprint."""
    keys = []
    for kind, (colour, dashes) in _FAULT_LINES.items():
        own = [
            fault
            for fault in point["faults"]
            if fault["kind"] == kind and 0 <= fault["at_s"] - from_s <= for_s
        ]
        for fault in own:
            axes.axvline(fault["at_s"] - from_s, color=colour, ls=dashes, lw=1)
        if own:
            keys.append(
                key(f"{kind} {first_few([fault['host'] for fault in own], 3)}", color=colour, ls=dashes, lw=1)
            )
    return keys
