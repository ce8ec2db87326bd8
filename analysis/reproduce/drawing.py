"""The figures. Each shows the bound, which the paper plots, beside the simulated stall."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis import style
from analysis.reproduce.points import SWEEPS

_TITLES = {
    "bound_s": "Bound on mean stall (s)",
    "simulated_s": "Simulated mean stall (s)",
    "quality_mbps": "Bitrate per second watched (Mbit/s)",
}


def draw(name: str, points: pd.DataFrame, stem: Path) -> list[Path]:
    """Draw the named figure from its points, and return the paths of its files."""
    with style.look():
        figure = style.new_figure(11, 4.4)
        if name == "convergence":
            _convergence(figure, points)
        elif name == "trade-off":
            _trade_off(figure, points[points["stable"]])
        else:
            _sweep(figure, points[points["stable"]], name)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        return style.save_figure(figure, stem, formats=("png", "svg"))


def _convergence(figure: Figure, points: pd.DataFrame) -> None:
    steps, end = points[points["solver"] == "nova"], points.iloc[-1]
    titles = {"bound_s": _TITLES["bound_s"], "objective": "Objective"}
    for axes, (column, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        axes.plot(
            steps["iteration"], steps[column], color=style.PALETTE[1], label="nova, the paper's algorithm"
        )
        axes.axhline(end[column], color=style.PALETTE[0], linestyle="--", label="where the fast solver ends")
        axes.set(title=title, xlabel="Step")
    bound, objective = figure.axes
    style.log_scale(bound.yaxis)
    objective.set_yscale("symlog", linthresh=10)  # it can be negative
    objective.yaxis.set_major_formatter("{x:g}")
    objective.set_ylim(bottom=min(0, 2 * points["objective"].min()))


def _sweep(figure: Figure, points: pd.DataFrame, name: str) -> None:
    sweep = SWEEPS[name]
    panels = dict(zip(_TITLES, figure.subplots(1, 3), strict=True))
    for column, axes in panels.items():
        for policy, rows in points.groupby("policy", sort=False):
            axes.plot(rows[sweep.column], rows[column], **_line(str(policy)))
            if column == "simulated_s":
                band = rows[sweep.column], rows["simulated_low_s"], rows["simulated_high_s"]
                axes.fill_between(*band, color=style.policy_colour(str(policy)), alpha=0.15, linewidth=0)
        axes.set(title=_TITLES[column], xlabel=sweep.label)
        axes.locator_params(axis="x", nbins=5)
    panels["quality_mbps"].set_ylim(bottom=0)
    _one_stall_scale(panels["bound_s"], panels["simulated_s"], points)


def _trade_off(figure: Figure, points: pd.DataFrame) -> None:
    panels = figure.subplots(1, 2)
    for axes, column in zip(panels, ("bound_s", "simulated_s"), strict=True):
        for policy, rows in points.groupby("policy", sort=False):
            axes.plot(rows["quality_mbps"], rows[column], **_line(str(policy)))
        for row in points[points["policy"] == "optimized"].iloc[-4:].to_dict("records"):
            axes.annotate(
                f"θ = {row['theta']:g}",
                (row["quality_mbps"], row[column]),
                xytext=(4, -12),
                textcoords="offset points",
                color=style.MUTED,
                fontsize=8,
            )
        axes.set(title=_TITLES[column], xlabel=_TITLES["quality_mbps"])
    _one_stall_scale(panels[0], panels[1], points)


def _line(policy: str) -> dict[str, Any]:
    return {
        "color": style.policy_colour(policy),
        "marker": style.policy_marker(policy),
        "label": style.policy_label(policy),
        "linewidth": 2.4 if policy == "optimized" else 1.2,
        "zorder": 3 if policy == "optimized" else 2,
    }


def _one_stall_scale(bound: Axes, simulated: Axes, points: pd.DataFrame) -> None:
    """The same axis for both, so that the bound's slack shows."""
    least, most = max(points["simulated_s"].min(), 1e-3), max(points["bound_s"].max(), 1e-2)
    for axes in (bound, simulated):
        axes.set_ylim(least / 2, most * 2)
        style.log_scale(axes.yaxis)
