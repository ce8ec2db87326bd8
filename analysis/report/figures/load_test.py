"""A load test as it went on."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis import style
from analysis.report.figures.drawing import WIDTH_IN, legend, series_key
from analysis.report.series import Look

_MOST_STEPS = 300
_PANELS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "viewers": lambda timeline: timeline["viewers"],
    "viewers stalled or waiting to start (%)": lambda timeline: (
        100
        * (timeline["stalled"] + timeline["starting"])
        / timeline["viewers"].where(timeline["viewers"] > 0)
    ),
    "mean bitrate (Mbit/s)": lambda timeline: timeline["bitrate_mbps"],
    "traffic (Mbit/s)": lambda timeline: timeline["traffic_mbps"],
    "failed requests a second": lambda timeline: timeline["errors"],
}


def load_figure(series: Sequence[tuple[Look, pd.DataFrame]], width_in: float = WIDTH_IN) -> Figure | None:
    """Viewers, stall, bitrate, traffic and errors over time, from each point's timeline."""
    if not (series := [(look, timeline) for look, timeline in series if len(timeline)]):
        return None
    figure = style.new_figure(width_in, 4.0)
    panels = figure.subplots(len(_PANELS), sharex=True)
    for axes, (title, column) in zip(panels, _PANELS.items(), strict=True):
        for number, (look, timeline) in enumerate(series):
            batch = np.arange(len(timeline)) // -(-len(timeline) // _MOST_STEPS)
            times, values = (own.groupby(batch).mean() for own in (timeline["time_s"], column(timeline)))
            every = max(len(times) // 4, 1)
            markers = (number * every // len(series), every)
            axes.plot(times, values, color=look.colour, lw=1.2, marker=look.marker, ms=3.5, markevery=markers)
        top = max(axes.get_ylim()[1], 1)
        axes.set_title(title, pad=3, size="small")
        axes.set_ylim(-0.04 * top, 1.05 * top)
        axes.locator_params(axis="y", nbins=2, min_n_ticks=2)
    panels[-1].set(xlabel="time since the point began (s)", xlim=(0, None))
    legend(figure, [series_key(look) for look, _ in series])
    return figure
