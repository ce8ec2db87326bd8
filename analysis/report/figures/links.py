"""The figures that show whether the links behaved as planned."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analysis import style
from analysis.report.figures.drawing import key, legend, small_figure
from analysis.report.results import Results, calibration, measured_table

_RATE_TOLERANCE = 5  # per cent
_MOST_TICKS = 12
_MOST_SAMPLES = 60  # for each server


def streams_figure(results: Results) -> Figure | None:
    """Each live stream's load and rate, against its plan."""
    streams = measured_table(results.focus_point, "streams")
    if streams.empty:
        return None
    streams = streams.sort_values(["server", "edge", "stream"])
    figure = small_figure()
    load, rate = figure.subplots(2, sharex=True, height_ratios=(5, 3))
    colour = results.look_of(results.focus).colour
    servers, group = np.unique(streams["server"], return_inverse=True)
    x = np.arange(len(streams)) + 0.6 * group
    bars = np.column_stack([x - 0.4, x - 0.4, x + 0.4, x + 0.4]).ravel()
    heights = np.outer(streams["measured_load"].fillna(0), [0, 1, 1, 0]).ravel()
    load.fill_between(bars, heights, color=colour, alpha=0.75, lw=0)
    load.hlines(streams["planned_load"], x - 0.45, x + 0.45, color=style.INK, lw=1.4)
    load.set(ylabel="load", ylim=(0, max(1.0, load.get_ylim()[1])))

    error = 100 * (streams["achieved_mbps"] / streams["planned_mbps"] - 1)
    band = rate.axhspan(-_RATE_TOLERANCE, _RATE_TOLERANCE, color=style.PALETTE[2], alpha=0.13, lw=0)
    band.set_label(f"within {_RATE_TOLERANCE}% of the throttle")
    rate.scatter(x, error, 14, np.where(error.abs() > _RATE_TOLERANCE, style.ALERT, colour), zorder=3)
    reach = max(1.6 * _RATE_TOLERANCE, 1.2 * error.abs().fillna(0).max())
    rate.set(ylabel="error (%)", ylim=(-reach, reach), xlabel="live streams, by server")
    every = slice(None, None, -(-len(servers) // _MOST_TICKS))
    rate.set_xticks((np.bincount(group, x) / np.bincount(group))[every], servers[every])
    for axes in (load, rate):
        axes.grid(False, axis="x")
    legend(
        figure,
        [Patch(color=colour, alpha=0.75, lw=0, label="measured"), key("planned", color=style.INK), band],
    )
    return figure


def chunk_times_figure(results: Results) -> Figure | None:
    """Calibration's chunk times, and the line fitted to each server's."""
    servers = [fit for fit in calibration(results.focus_point).get("servers", []) if fit.get("samples")]
    if not servers:
        return None
    figure = small_figure()
    axes = figure.subplots()
    keys = []
    for number, fit in enumerate(servers):
        colour = style.PALETTE[number if len(servers) <= len(style.PALETTE) else 0]
        samples = fit["samples"][:: -(-len(fit["samples"]) // _MOST_SAMPLES)]
        size, time_s = np.array([(sample["chunk_mbit"], sample["time_s"]) for sample in samples]).T
        axes.plot(size, 1000 * time_s, "o", ms=3.5, mew=0, alpha=0.55, color=colour)
        ends = np.array([0, 1.05 * size.max()])
        axes.plot(ends, 1000 * (fit["latency_s"] + ends / fit["rate_mbps"]), color=colour, lw=1)
        keys.append(key(f"cache-{fit['server']}", color=colour))
    axes.set(xlabel="chunk size (Mbit)", ylabel="measured time (ms)", xlim=(0, None), ylim=(0, None))
    legend(figure, keys if len(keys) <= len(style.PALETTE) else [key("one line for each server")])
    return figure
