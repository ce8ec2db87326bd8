"""A run's report: one page that needs nothing else, with its figures and tables also as files."""

from pathlib import Path


def write_report(folder: Path | str) -> Path:
    """Write report.html, figures/ and tables/ in a run's or a point's folder, and return the page's path."""
    from analysis.report.page import write_page  # matplotlib is slow to import, and only this needs it

    return write_page(Path(folder))
