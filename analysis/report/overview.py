"""The figures that show every point of a run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis import style
from analysis.report.drawing import (
    NOT_VALID,
    STALL_LABEL,
    cross_out,
    highest,
    interval_ends,
    key,
    legend,
    series_key,
    small_figure,
    stall_scale,
    values,
)
from analysis.report.results import Results, Series

_MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "replay_s": ("replay", {"ls": "", "marker": "o", "ms": 10.5, "mfc": "none", "mew": 0.9}),
    "estimate_s": ("estimate", {"ls": (0, (4, 2)), "lw": 1.2, "marker": "_", "ms": 9}),
    "bound_s": ("bound", {"ls": (0, (5, 1.5, 1, 1.5)), "lw": 1.0, "marker": "1", "ms": 8, "alpha": 0.8}),
    "paper_bound_s": ("paper's bound", {"ls": (0, (1, 2)), "lw": 1.1, "marker": "2", "ms": 8, "alpha": 0.8}),
}
_MOST_TICKS = 6


def msd_figure(results: Results, stacked: bool = False) -> Figure:
    """The paper's testbed figure. The bounds are far above the rest, so they get a panel of their own."""
    figure = style.new_figure(4.6, 6.6) if stacked else style.new_figure(9.6, 4.2)
    near, far = figure.subplots(*((2, 1) if stacked else (1, 2)))
    points = results.points
    known = [name for name in _MODELS if np.isfinite(values(points, name)).any()]
    close = [name for name in known if "bound" not in name]
    _against_lambda(near, results, close)
    _against_lambda(far, results, known)
    near.set(title=f"Measured{''.join(f', {_MODELS[name][0]}' for name in close)}", ylabel=STALL_LABEL)
    # One wide interval must not flatten the rest. The other panel has all of it.
    reach = 1.8 * highest(*(values(points, name) for name in ("measured_s", *close)))
    near.set_ylim(0, max(min(near.get_ylim()[1], reach), 0.1))
    far.set(
        title="With the bounds, on a log scale" if known != close else "On a log scale", ylabel=STALL_LABEL
    )
    tops = [values(points, name) for name in ("measured_s", *known)]
    stall_scale(far, "y", highest(interval_ends(points)[1], *tops))
    keys = [
        *map(series_key, results.series),
        key("measured", marker="o"),
        key("95% interval", ls="", marker="|", ms=10, mew=3.5, alpha=0.35),
        *(key(_MODELS[name][0], **_MODELS[name][1]) for name in known),
        *([] if all(point["valid"] for point in points) else [key("not valid", **NOT_VALID)]),
    ]
    legend(figure, keys)
    return figure


def bitrate_figure(results: Results) -> Figure | None:
    """What each policy and routing gets for its stall, and the most that the links could give."""
    points = [point for point in results.points if point["measured_s"] is not None]
    if not points:
        return None
    figure = small_figure()
    axes = figure.subplots()
    for series in results.series:
        stall, bitrate = values(series.points, "measured_s"), values(series.points, "mean_bitrate_mbps")
        axes.hlines(bitrate, *interval_ends(series.points), color=series.colour, lw=1, alpha=0.45)
        axes.plot(stall, bitrate, color=series.colour, marker=series.marker, lw=1.1, clip_on=False)
        cross_out(axes, series.points, stall, bitrate)
    limits = {point["lambda"]: limit for point in points if (limit := point["capacity_mbps"])}
    top = 1.12 * max(highest(values(points, "mean_bitrate_mbps")), min(limits.values(), default=0), 0.1)
    top = max([top, *(1.08 * limit for limit in limits.values() if limit < 2 * top)])
    _draw_limits(axes, limits, top)
    axes.set(xlabel=STALL_LABEL, ylabel="mean bitrate (Mbit/s)", ylim=(0, top))
    stall_scale(axes, "x", highest(interval_ends(points)[1], values(points, "measured_s")))
    keys = [*map(series_key, results.series)]
    keys += [key("the links' capacity limit", color=style.INK, ls="--", lw=0.9)] if limits else []
    keys += [] if all(point["valid"] for point in points) else [key("not valid", **NOT_VALID)]
    legend(figure, keys)
    return figure


def _draw_limits(axes: Axes, limits: dict[float, float], top: float) -> None:
    labelled = -np.inf
    for rate, limit in sorted(limits.items(), key=lambda item: item[1]):
        if limit < top and limit - labelled > 0.06 * top:
            labelled = limit
            axes.axhline(limit, color=style.INK, ls="--", lw=0.9)
            axes.annotate(
                f"limit at λ = {rate:g}",
                (1, limit),
                (0, 2),
                xycoords=axes.get_yaxis_transform(),
                textcoords="offset points",
                ha="right",
                va="bottom",
                size=8,
            )


def _against_lambda(axes: Axes, results: Results, models: list[str]) -> None:
    rates = sorted({point["lambda"] for point in results.points})
    span = rates[-1] - rates[0] or rates[0] or 1.0
    # Series are nudged apart so that their intervals don't hide each other.
    nudge = span * (0.012 if len(rates) > 1 else 0.7 / len(results.series))
    for number, series in enumerate(results.series):
        shift = nudge * (number - (len(results.series) - 1) / 2)
        _draw_series(axes, series, values(series.points, "lambda") + shift, models)
    if len(rates) == 1:
        axes.set_xlim(rates[0] - span / 2, rates[0] + span / 2)
    if len(rates) <= _MOST_TICKS and np.diff(rates).min(initial=span) > span / 9:
        axes.set_xticks(rates, [f"{rate:g}" for rate in rates])
    axes.set_xlabel("λ, requests per second for one video")


def _draw_series(axes: Axes, series: Series, x: np.ndarray, models: list[str]) -> None:
    common: dict[str, Any] = {"color": series.colour, "clip_on": False, "in_layout": False}
    measured = values(series.points, "measured_s")
    for name in models:
        axes.plot(x, values(series.points, name), **common, **_MODELS[name][1])
    axes.vlines(x, *interval_ends(series.points), color=series.colour, lw=3.5, alpha=0.3)
    axes.plot(x, measured, marker=series.marker, zorder=4, **common)
    cross_out(axes, series.points, x, np.nan_to_num(measured))
