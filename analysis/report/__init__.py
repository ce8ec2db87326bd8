"""A run's report: one page that needs nothing else, with its figures and tables also as files."""

import warnings
from pathlib import Path

from optimizer.inputs.errors import InputWarning


def write_report(
    folder: Path | str, *more_folders: Path | str, out: Path | str | None = None, x: str | None = None
) -> Path:
    """Write report.html, figures/ and tables/ for run folders or points' folders, and return the page's path.

    They go in `out`, which by default is the folder itself, or `report` if there are several. `x` names the
    axis that the figures run along, such as "lambda", "policy" or a dotted scenario key.
    """
    from analysis.report.page import write_page  # matplotlib is slow to import, and only this needs it

    report = write_page([Path(each) for each in (folder, *more_folders)], Path(out) if out else None, x)
    for warning in report.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return report.page
