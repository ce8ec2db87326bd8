"""Which of several points is better, and by how much."""

from pathlib import Path

import pandas as pd

from analysis.comparing.cases import read_cases
from analysis.comparing.comparison import Comparison, compare_cases, with_groups


def compare(folder: Path | str, *more_folders: Path | str) -> pd.DataFrame:
    """Compare the points of run folders, or of points' folders, as `testbed compare` does.

    There is a row for each pair, with the keys of `compare --json` as its columns and two columns for each
    interval. Viewer groups add a row each, named in the column `group`. Every difference is a − b.
    Raises InputError if no two points can be compared.
    """
    return comparisons_frame(compare_cases(read_cases([Path(each) for each in (folder, *more_folders)])))


def comparisons_frame(comparisons: list[Comparison]) -> pd.DataFrame:
    """The comparisons with one value in each cell."""
    rows = []
    for comparison in with_groups(comparisons):
        row = {}
        for key, value in comparison.record().items():
            name, is_interval, unit = key.partition("ci95")
            if is_interval:
                row[f"{name}ci95_low{unit}"], row[f"{name}ci95_high{unit}"] = value or (None, None)
            elif not isinstance(value, list):
                row[key] = value
        rows.append(row)
    return pd.DataFrame(rows)
