"""A run's report."""

from pathlib import Path

from analysis import style
from analysis.runs import read_points


def write_report(folder: Path | str) -> Path:
    folder = Path(folder)
    points = read_points(folder)
    with style.look():
        figure = style.new_figure()
        figure.subplots().plot([p["lambda"] for p in points], [p["measured_s"] for p in points], "o")
        style.save_figure(figure, folder / "figures" / "msd")
    page = folder / "report.html"
    page.write_text('<!doctype html><title>Report</title><img src="figures/msd.svg">')
    return page
