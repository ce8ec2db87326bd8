"""How a figure is spread over views or traces."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from analysis.report.figures.drawing import WIDTH_IN, in_percent, legend, series_key, small_figure
from analysis.report.series import MOST_CURVES, Look

_MOST_STEPS = 400


def cdf_figure(
    series: Sequence[tuple[Look, ArrayLike]], label: str, of: str = "views", width_in: float = WIDTH_IN
) -> Figure | None:
    """The share at or below each value, for the first MOST_CURVES series. NaN is left out."""
    known = [
        (look, np.sort(own[np.isfinite(own)]))
        for look, values in series
        for own in [np.asarray(values, float)]
    ]
    if not (shown := [(look, values) for look, values in known if len(values)][:MOST_CURVES]):
        return None
    figure = small_figure(width_in)
    axes = figure.subplots()
    least, most = min(values[0] for _, values in shown), max(values[-1] for _, values in shown)
    # One dreadful trace must not squeeze all the rest into a corner.
    low = min(np.quantile(values, 0.02, method="higher") for _, values in shown)
    is_cut = least < 0 and low - least > most - low > 0
    least = low if is_cut else least
    most = most if most > least else least + 1
    margin = 0.03 * (most - least)
    for number, (look, values) in enumerate(shown):
        steps = np.unique(values[np.linspace(0, len(values) - 1, _MOST_STEPS).round().astype(int)])
        steps = np.concatenate([[least - margin], steps[steps >= least], [most + margin]])
        shares = np.searchsorted(values, steps, side="right") / len(values)
        markers = (0.03 + 0.2 * number / len(shown), 0.2)
        axes.step(
            steps, shares, where="post", color=look.colour, marker=look.marker, ms=4.5, markevery=markers
        )
    axes.set(xlabel=label + ", lowest 2% off the scale" * bool(is_cut), xlim=(least - margin, most + margin))
    axes.set(ylabel=f"{of} at or below it", ylim=(-0.02, 1.02))
    axes.locator_params(axis="x", nbins=5)
    in_percent(axes.yaxis)
    legend(figure, [series_key(look) for look, _ in shown])
    return figure
