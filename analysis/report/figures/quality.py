"""The figures that show what viewers got in return for their stalls."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis import style
from analysis.report.figures.drawing import (
    NOT_VALID,
    STALL_LABEL,
    key,
    legend,
    series_key,
    small_figure,
    stall_scale,
)
from analysis.report.results import Results, basis_of, case_views, run_of
from analysis.report.series import MOST_CURVES
from analysis.statistics.measures import BITRATE, STALL
from analysis.statistics.summary import breakdown


def quality_figure(results: Results) -> Figure | None:
    """The stall of the views at each quality."""
    if results.focus.stall_s is None or results.focus.has_players:  # a player has no one quality
        return None
    figure = small_figure()
    axes = figure.subplots()
    shown = [(look, case) for look, case in results.rivals[:MOST_CURVES] if not case.has_players]
    for series, case in shown:
        levels = breakdown(case_views(case), "quality").dropna(subset="measured_s")
        x, y = levels["mean_bitrate_mbps"], levels["measured_s"]
        axes.plot(x, y, color=series.colour, lw=1.1)
        area = 15 + 170 * levels["views"] / max(case.summary["views"], 1)
        axes.scatter(x, y, area, series.colour, marker=series.marker, lw=0, clip_on=False, zorder=3)
    ladder = run_of(results.focus_point).get("bitrates_mbps", [0])
    axes.set(
        xlabel="bitrate of the view's quality (Mbit/s)",
        ylabel=f"{basis_of(results.focus, None)} {STALL_LABEL}",
    )
    axes.set(xlim=(0, max(1.1 * max(ladder), axes.get_xlim()[1])), ylim=(0, max(axes.get_ylim()[1], 0.1)))
    legend(figure, [series_key(series, case.summary["valid"]) for series, case in shown])
    return figure


def bitrate_figure(results: Results) -> Figure | None:
    """What each policy and routing gets for its stall, and the most that the links could give."""
    if all(case.stall_s is None for case in results.cases):
        return None
    figure = small_figure()
    axes = figure.subplots()
    most_s = most_mbps = 0.1
    shown = results.series[:MOST_CURVES]
    for series in shown:
        found = [[case.estimate(each) for case in series.cases] for each in (STALL, BITRATE)]
        stall, bitrate = np.array([[own and own.value for own in row] for row in found], dtype=float)
        axes.plot(stall, bitrate, color=series.look.colour, marker=series.look.marker, lw=1.1, clip_on=False)
        invalid = [not case.summary["valid"] for case in series.cases]
        axes.plot(stall[invalid], bitrate[invalid], clip_on=False, in_layout=False, **NOT_VALID)
        most_s, most_mbps = np.nanmax([most_s, *stall]), np.nanmax([most_mbps, *bitrate])
    limits = _limits(results)
    top = 1.12 * max(most_mbps, min(limits, default=0))
    top = max([top, *(1.08 * limit for limit in limits if limit < 2 * top)])
    _draw_limits(axes, limits, top)
    axes.set(xlabel=f"{STALL_LABEL}, as in the ranked table", ylabel="mean bitrate (Mbit/s)", ylim=(0, top))
    stall_scale(axes, "x", most_s)
    keys = [series_key(series.look) for series in shown]
    keys += [key("the links' capacity limit", color=style.INK, ls="--", lw=0.9)] if limits else []
    keys += [] if all(point["valid"] for point in results.summaries) else [key("not valid", **NOT_VALID)]
    legend(figure, keys)
    return figure


def _limits(results: Results) -> dict[float, str]:
    """The highest limit at each place on the axis, with that place in words."""
    axis, found = results.axis, dict[str, float]()
    for case in results.cases:
        if limit := case.summary["capacity_mbps"]:
            place = results.naming.words(case.place, [axis.key])
            found[place] = max(limit, found.get(place, 0))
    return {limit: place for place, limit in found.items()}


def _draw_limits(axes: Axes, limits: dict[float, str], top: float) -> None:
    labelled = -np.inf
    for limit, place in sorted(limits.items()):
        if limit < top and limit - labelled > 0.09 * top:
            labelled = limit
            axes.axhline(limit, color=style.INK, ls="--", lw=0.9)
            axes.annotate(
                f"limit at {place}",
                (1, limit),
                (0, 2),
                xycoords=axes.get_yaxis_transform(),
                textcoords="offset points",
                ha="right",
                va="bottom",
                size=8,
            )
