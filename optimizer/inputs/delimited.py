"""Delimited text as programs and spreadsheets save it: its encoding, its separator and its header.

Every table passes through here. `columns.read_columns` is the way in for one whose columns have known names,
and `numeric.find_numbers` for one that may have no header.
"""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TextIO

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size, detect_encoding

LIMIT_MB = 4000
DELIMITERS = ",;\t|"
BLANKS = " "  # as a delimiter, any run of spaces and tabs
REMARK = r"```|#(?!N/A\b|[A-Z/0]+[!?])"  # a line's start, but for a spreadsheet's errors such as #DIV/0!
HEAD_CHARS = 1 << 18
_HEAD_LINES = 100
_PACKED = {
    b"PK\x03\x04": "a workbook or a zip archive. Save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
}


@dataclass(frozen=True)
class Layout:
    """How a file's rows are split, and where they start."""

    delimiter: str
    names: list[str]  # as `plain_name` gives them
    skip: int  # lines before the first row of data


def open_text(path: Path) -> TextIO:
    """The file, opened in whatever encoding it has."""
    check_size(path, LIMIT_MB)
    with path.open("rb") as file:
        head = file.read(HEAD_CHARS)
    for mark, what in _PACKED.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {what}.")
    # Only ASCII carries meaning here, so a stray byte in a message should not cost the whole file.
    return path.open(encoding=detect_encoding(head), errors="replace")


def head_lines(path: Path, empty: str = "there is nothing to read") -> list[str]:
    """The first lines. `empty` says what follows if the file has none."""
    with open_text(path) as file:
        lines = file.read(HEAD_CHARS).split("\n")[:_HEAD_LINES]
    if not any(map(str.strip, lines)):
        raise InputError(f"{path} is empty: {empty}.")
    if "\0\0" in "".join(lines):
        raise InputError(f"{path} is not text. Save it as CSV.")
    return lines


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells."""
    if delimiter == BLANKS:  # a unit in brackets belongs to the name before it
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)]
    cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def plain_name(name: str) -> str:
    """A column's name without case, blanks or punctuation: `Done (s)` and `done_s` are the same."""
    return re.sub(r"[\W_]+", "", name).lower()


def find_header(lines: list[str], known: Collection[str], least: int = 2) -> Layout | None:
    """The first line that names the most known columns, if it names at least so many."""
    best, most = None, (least - 1, inf, 0)
    # A header of one column shows no delimiter. A semicolon leaves its rows' decimal commas whole.
    usual = sorted(DELIMITERS, key=";".__ne__)
    for number, line in enumerate(lines):
        # JMeter takes any delimiter, and it shows after the first column's name.
        for delimiter in (*usual, *re.findall(r"^timeStamp([^\w\"])", line)):
            names = [plain_name(cell) for cell in split(line, delimiter)]
            width = len(names) if delimiter in usual else 0
            if (rank := (len(set(names).intersection(known)), -number, width)) > most:
                best, most = Layout(delimiter, names, number + 1), rank
    return best
