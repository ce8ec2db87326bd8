"""One player's buffer and quality."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analysis import style
from analysis.report.figures.drawing import legend, small_figure
from analysis.report.results import Results, run_of
from analysis.runs.folder import read_table
from analysis.statistics.stalls import play_times
from analysis.statistics.summary import played_views


def eventful_view(results: Results) -> pd.Series | None:
    """The player that rebuffered longest, or else the one that switched most."""
    played = played_views(results.focus.tables[0])
    if not results.focus.has_players or results.focus_point["simulate_only"] or played.empty:
        return None
    return played.sort_values(["rebuffer_s", "switches"], kind="stable", na_position="first").iloc[-1]


def player_figure(results: Results, view: pd.Series) -> Figure:
    """One player's buffer, and below it the quality that it asked for and the rate of its link."""
    segments = read_table(results.focus_point, "segments")
    segments = segments[segments["view"] == view["view"]].sort_values("segment")
    done, duration = segments["done_s"].to_numpy(), segments["duration_s"].to_numpy()
    starts = play_times(done, duration, run_of(results.focus_point).get("startup_s", 0))
    colour = results.look_of(results.focus).colour

    figure = small_figure()
    buffer, rates = figure.subplots(2, sharex=True)
    clock, held = buffer_curve(done, duration, starts)
    buffer.plot(clock, held, color=colour, lw=1.1)
    buffer.set(ylabel="buffer (s)", ylim=(0, None))
    asked = segments.get("asked_s", segments["done_s"]).to_numpy()
    bitrate = segments["bitrate_mbps"].to_numpy()
    keys = rates.step(
        [*asked, done[-1]], [*bitrate, bitrate[-1]], where="post", color=colour, label="quality"
    )
    if "link_mbps" in segments and (link := segments["link_mbps"]).notna().any():
        keys += rates.step([0, *done], [link.iloc[0], *link], color=style.INK, lw=0.8, label="viewer's link")
    rates.set(xlabel="time since the view's first request (s)", ylabel="Mbit/s")
    rates.set(xlim=(0, clock[-1]), ylim=(0, None))
    ends = starts[:-1] + duration[:-1]
    stalls = [(end, start - end) for end, start in zip(ends, starts[1:], strict=True) if start > end + 1e-6]
    for axes in (buffer, rates):
        axes.broken_barh(
            stalls, (0, 1), transform=axes.get_xaxis_transform(), color=style.ALERT, alpha=0.14, lw=0
        )
    legend(figure, [*keys, Patch(color=style.ALERT, alpha=0.14, lw=0, label="rebuffering")])
    return figure


def buffer_curve(
    done_s: np.ndarray, duration_s: np.ndarray, starts_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The seconds of video in hand, just before and after each time at which that jumps or changes slope."""
    times = np.unique(np.concatenate([[0], done_s, starts_s, starts_s + duration_s]))
    position = np.append(0, np.cumsum(duration_s))
    ready = np.maximum.accumulate(done_s)
    playing = np.maximum(np.searchsorted(starts_s, times, side="right") - 1, 0)
    played = position[playing] + np.clip(times - starts_s[playing], 0, duration_s[playing])
    before, after = position[np.searchsorted(ready, times)], position[np.searchsorted(ready, times, "right")]
    return np.repeat(times, 2), np.column_stack([before - played, after - played]).ravel()
