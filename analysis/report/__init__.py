"""A result's report: one page that needs nothing else, with its figures and tables also as files."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from analysis.runs.capacity import CAPACITY_FILE
from analysis.runs.study import STUDY_FILE
from optimizer.inputs.errors import InputError, InputWarning

if TYPE_CHECKING:
    from analysis.report.page import Report


def write_report(
    folder: Path | str, *more_folders: Path | str, out: Path | str | None = None, x: str | None = None
) -> Path:
    """Write report.html, figures/ and tables/ for run folders or points' folders, and return the page's path.

    They go in `out`, which by default is the folder itself, or `report` if there are several. `x` names the
    axis that the figures run along, such as "lambda", "policy" or a dotted scenario key.
    """
    report = make_report([Path(each) for each in (folder, *more_folders)], Path(out) if out else None, x)
    for warning in report.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return report.page


def make_report(folders: Sequence[Path], out: Path | None, x: str | None) -> "Report":
    """The report of whatever kind of result the folders hold."""
    # matplotlib is slow to import, and only this needs it.
    from analysis.report.capacity_page import write_capacity_page
    from analysis.report.results import Results
    from analysis.report.run_page import write_run_page
    from analysis.report.study_page import write_study_page

    out = out or (
        folders[0] if len(folders) == 1 else Path("report")
    )  # so as not to replace the report of one
    kinds = {
        CAPACITY_FILE: ("a capacity search", write_capacity_page),
        STUDY_FILE: ("a study of bitrate rules", write_study_page),
    }
    for file, (kind, write) in kinds.items():
        if found := [folder for folder in folders if (folder / file).exists()]:
            if len(folders) > 1 or x is not None:
                raise InputError(
                    f"{found[0]} is {kind}, which has a report of its own. Give it alone, with no --x."
                )
            return write(found[0], out)
    return write_run_page(Results.read(folders, x), out)
