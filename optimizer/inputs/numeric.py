"""A table of numbers, which may have no header and may be split by blanks."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import numpy as np

from optimizer.inputs.delimited import BLANKS, REMARK, Layout, head_lines, open_text, plain_name, split
from optimizer.inputs.errors import InputError

_DELIMITERS = (";", "|", "\t", BLANKS, ",")  # the first of those that fit as well is taken
_SAMPLE_ROWS = 7
_DATE = r"\d+[-/. ]\w+[-/. ]\d+[ T]\d+:\d[\d:.+Z-]*(?:,\d{3})?(?: [A-Z]+)?"
_NUMBER = re.compile(
    rf"[-+−]?(?:\d(?:[.,'’\xa0]?\d)*\.?|[.,]\d+)(?:[eE][+-]?\d+)?(?: ?[A-Za-z/%]{{1,7}})?|{_DATE}"
)
_UNIT = re.compile(r"[(\[]?(?:[mµun]?s|sec\w*|[kmg]?(?:bit|byte|b)s?(?:ps|/s)?|-|%|)[)\]]?", re.IGNORECASE)
# Together, as in 950 and 1.200, these make a point look like a mark for thousands.
_BARE, _PADDED = re.compile(r"(?<![\d.])\d{3}(?![\d.])"), re.compile(r"\.\d\d0(?!\d)")


class Numbers(NamedTuple):
    columns: dict[int, np.ndarray]  # by position, with NaN for an empty cell
    lines: np.ndarray  # each row's line in the file
    warnings: list[str]


@dataclass
class NumericTable:
    """What the head of the file shows."""

    path: Path
    delimiter: str
    skip: int  # lines above the first row of data
    rows: list[list[str]]  # the cells of the first few
    width: int
    header: list[str] = field(default_factory=list)  # as written, if there is one
    titles: list[str] = field(default_factory=list)  # the other lines above the data

    @property
    def filled(self) -> int:
        """The width without the empty columns that a spreadsheet may have added."""
        return max(at + 1 for row in self.rows for at, cell in enumerate(row[: self.width]) if cell or not at)

    def has_dates(self, at: int) -> bool:
        return any(re.fullmatch(_DATE, cell) for row in self.rows for cell in row[at : at + 1])

    def read(self, names: Mapping[int, str], texts: Collection[int] = ()) -> Numbers:
        """The columns at these positions, with the names that messages give them. Dates become seconds."""
        if not texts and (plain := self._plain()) is not None:
            return Numbers({at: plain[:, at] for at in names}, np.arange(len(plain)) + self.skip + 1, [])
        from optimizer.inputs.columns import read_placed  # pandas is slow to import

        known = [*map(plain_name, self.header), *[""] * (self.width - len(self.header))]
        known = [name if known.count(name) == 1 else f"column {at}" for at, name in enumerate(known)]
        places = {name: known[at] for at, name in names.items()}
        layout = Layout(self.delimiter, known, self.skip)
        table = read_placed(self.path, layout, places, [names[at] for at in texts], "line")
        columns = {
            at: (table.text if at in texts else table.seconds if self.has_dates(at) else table.numbers)(name)
            for at, name in names.items()
        }
        lines = next(iter(columns.values())).index.to_numpy()
        return Numbers({at: column.to_numpy() for at, column in columns.items()}, lines, table.warnings)

    def _plain(self) -> np.ndarray | None:
        """Every cell, if each is a number that can be read only one way. That needs no pandas."""
        with open_text(self.path) as file:
            text = file.read().rstrip()
            if "." in text and (self.delimiter == ";" or (_PADDED.search(text) and _BARE.search(text))):
                return None
            file.seek(0)
            delimiter = None if self.delimiter == BLANKS else self.delimiter
            try:
                cells = np.loadtxt(file, delimiter=delimiter, comments=None, skiprows=self.skip, ndmin=2)
            except ValueError:
                return None
        is_whole = cells.shape == (text.count("\n") + 1 - self.skip, self.width)
        return cells if is_whole and np.isfinite(cells).all() else None


def find_numbers(path: Path, wanted: str) -> NumericTable:
    """Find the separator that gives the most numbers, the first row of them, and any header above it.

    `wanted` says what the file should hold, for one that has no numbers.
    """
    lines = head_lines(path, empty="there is nothing to read")
    with_digits = (line for line in reversed(lines) if re.search(r"\d", line) and not _is_comment(line))
    sample = list(islice(with_digits, _SAMPLE_ROWS))[::-1]

    def fit(delimiter: str) -> tuple[int, int]:
        cells = [cell for line in sample for cell in split(line, delimiter) if cell]
        return _count(cells), -len(cells)

    text = "".join(sample)
    if all(
        "\t\t" in line.strip() and len(line.split()) == 2 for line in sample
    ):  # tabs that line two columns up
        text = text.replace("\t", BLANKS)
    delimiter = max((each for each in _DELIMITERS if each in text or each == BLANKS), key=fit)
    rows = [cells for line in sample if _count(cells := split(line, delimiter))]
    if not rows:
        raise InputError(f"{path} has no rows of numbers. {wanted}")
    usual, width = median_low(map(_count, rows)), median_low(map(len, rows))

    def is_data(line: str, least: int) -> bool:
        cells = split(line, delimiter)
        return not _is_comment(line) and _count(cells) >= least and len(cells) >= width

    skip = next((at for at, line in enumerate(lines) if is_data(line, usual)), 0)
    while skip and is_data(lines[skip - 1], 1):  # a damaged first row is no title
        skip -= 1
    width = max(width, len(split(lines[skip], delimiter)))
    table = NumericTable(path, delimiter, skip, rows, width)
    _take_header(table, [line.strip(" \ufeff#%/") for line in lines[:skip] if plain_name(line)])
    return table


def _take_header(table: NumericTable, above: list[str]) -> None:
    """The nearest line above the data that has a name for each column, with any row of units below it."""
    units: list[str] = []
    for line in reversed(above):
        ways = (split(line, each) for each in (table.delimiter, ",", BLANKS))
        names = next((way for way in ways if len(way) == table.width), split(line, table.delimiter))
        is_wider = len(names) > table.width and table.delimiter != BLANKS  # its last columns are empty
        if table.header and not units:
            table.titles.append(line)
        elif (is_wider or len(names) == table.width) and all(names[1 : table.filled]) and not _count(names):
            below = [*units, *[""] * len(names)]
            table.header = [f"{name} {unit}".strip() for name, unit in zip(names, below, strict=False)]
            table.width, units = len(names), names if not units and all(map(_UNIT.fullmatch, names)) else []
        else:
            table.titles.append(line)


def _count(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_comment(line: str) -> bool:
    return bool(re.match(rf"\s*(?:{REMARK}|%|//)", line))
