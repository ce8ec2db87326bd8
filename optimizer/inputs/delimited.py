"""Delimited text as programs and spreadsheets save it, read in blocks so that memory stays small.

Every table passes through here. `columns.read_columns` is the short way in.
"""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size, detect_encoding

LIMIT_MB = 4000
DELIMITERS = ",;\t|"

_HEAD_CHARS = 1 << 18
_HEAD_LINES = 100
_BLOCK_CHARS = 1 << 25
_LINE_CHARS = 1 << 20
_LINES_IN_A_CELL = 1000
_LAST_LINES = 20
_COMMENT = re.compile(r'^[ \t]*# [^"\n]*$', re.MULTILINE)
_PACKED = {
    b"PK\x03\x04": "a workbook or a zip archive. Save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
}

# A column whose type is left to pandas may mix numbers and text. Its reader sorts that out.
warnings.filterwarnings("ignore", category=pd.errors.DtypeWarning, module=__name__)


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
        head = file.read(_HEAD_CHARS)
    for mark, what in _PACKED.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {what}.")
    # Only ASCII carries meaning here, so a stray byte in a message should not cost the whole file.
    return path.open(encoding=detect_encoding(head), errors="replace")


def head_lines(path: Path, empty: str = "there is nothing to read") -> list[str]:
    """The first lines. `empty` says what follows if the file has none."""
    with open_text(path) as file:
        lines = file.read(_HEAD_CHARS).split("\n")[:_HEAD_LINES]
    if not any(map(str.strip, lines)):
        raise InputError(f"{path} is empty: {empty}.")
    if "\0\0" in "".join(lines):
        raise InputError(f"{path} is not text. Save it as CSV.")
    return lines


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells."""
    cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def plain_name(name: str) -> str:
    """A column's name without case, blanks or punctuation: `Done (s)` and `done_s` are the same."""
    return re.sub(r"[\W_]+", "", name).lower()


def find_header(lines: list[str], known: Collection[str], least: int = 2) -> Layout | None:
    """The first line that names the most known columns, if it names at least so many."""
    best, most = None, (least - 1, np.inf, 0)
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


def _has_padded_cell(data: bytes, delimiter: str) -> bool:
    """Whether a cell, other than the very first, may start with a space."""
    codes = np.frombuffer(data, np.uint8)
    before_spaces = codes[np.flatnonzero(codes[1:] == ord(" "))]
    return bool(((before_spaces == delimiter.encode()[-1]) | (before_spaces == ord("\n"))).any())


class Rows:
    """Some columns of a file, in frames indexed by row number. An empty cell is NaN."""

    def __init__(self, path: Path, layout: Layout, dtypes: Mapping[str, Any], comments: bool = False) -> None:
        """`dtypes` names the columns. With `comments`, any line that starts with "# " is one."""
        self._path, self._layout, self._comments = path, layout, comments
        self._names = {layout.names.index(name): name for name in dtypes if name in layout.names}
        self._dtypes = {str(at): dtypes[name] for at, name in self._names.items() if dtypes[name]}
        self.ends_mid_row = False
        self.last_rows: dict[int, list[str]] = {}  # all the cells of the last few, by row number
        for name in self._names.values():
            if layout.names.count(name) > 1:
                raise InputError(f"{path} has two columns named {name!r}. Remove or rename one.")

    def __iter__(self) -> Iterator[pd.DataFrame]:
        row = self._layout.skip + 1
        with open_text(self._path) as file:
            for _ in range(self._layout.skip):
                file.readline()
            while text := self._next_block(file):
                block = self._parse(_COMMENT.sub("", text) if self._comments and "# " in text else text, row)
                row += len(block)
                last = text[-_HEAD_CHARS:].removesuffix("\n").split("\n")[-_LAST_LINES:]
                self.last_rows = {
                    at: split(line, self._layout.delimiter) for at, line in enumerate(last, row - len(last))
                }
                yield self._data_rows(block)

    def _next_block(self, file: TextIO) -> str:
        text = file.read(_BLOCK_CHARS) + file.readline(_LINE_CHARS)
        if '"' in text and text.count('"') % 2:  # the block ends in a cell of several lines
            for line in islice(file, _LINES_IN_A_CELL):
                text += line
                if line.count('"') % 2:
                    break
        if not text or text.endswith("\n"):
            return text
        whole, end, last = text.rpartition("\n")
        if self._comments and _COMMENT.match(last):
            return whole + end
        cells = split(last, self._layout.delimiter)
        if any(cells) and (len(cells) <= max(self._names) or last.count('"') % 2):
            self.ends_mid_row = True
            return whole + end
        self.ends_mid_row = any(cells) and len(cells) < len(self._layout.names)
        return text

    def _parse(self, text: str, first_row: int) -> pd.DataFrame:
        # pandas drops surplus cells silently when it reads only some columns, so two spare ones catch them.
        width = len(self._layout.names)
        spare = [str(width), str(width + 1)]
        header = self._layout.delimiter.join(map(str, range(width + 2)))
        # A first row that is not numbers keeps categories as text. Otherwise 2.000, for 2000, becomes 2.
        texts = self._layout.delimiter.join("\xa0" if str(at) in self._dtypes else "0" for at in range(width))
        data = f"{header}\n{texts}\n".encode() + text.encode()
        try:
            block = pd.read_csv(
                io.BytesIO(data),
                sep=self._layout.delimiter,
                usecols=[*map(str, self._names), *spare],
                dtype={**self._dtypes, **dict.fromkeys(spare, "category")},
                index_col=False,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=_has_padded_cell(data, self._layout.delimiter),  # slow, so only if needed
            )
        except pd.errors.ParserError as error:
            raise InputError(f"{self._path} is not a CSV file: a quote is never closed ({error}).") from None
        block = block.iloc[1:].set_axis(range(first_row, first_row + len(block) - 1))
        if (surplus := block[spare].notna().any(axis=1)).any():
            raise InputError(
                f"{self._path}, row {surplus.idxmax()}: more than the {width} cells that a row should have, "
                "so more values than the header names. "
                f"Two rows have run together, or a cell with {self._layout.delimiter!r} in it lacks quotes."
            )
        return block.drop(columns=spare).rename(columns=lambda at: self._names[int(at)])

    def _data_rows(self, block: pd.DataFrame) -> pd.DataFrame:
        """Without blank rows, comments, and the headers of files that were joined."""
        name = self._names[min(self._names)]
        first = block[name]
        if pd.api.types.is_integer_dtype(first):
            return block
        noise = [
            text
            for text in first.dropna().unique()
            if isinstance(text, str) and not text[0].isdigit() and plain_name(text) == name
        ]
        comment = first.astype(str).str.startswith(("#", "```")) & block.drop(columns=name).isna().all(axis=1)
        header = first.isin(noise)
        if noise:  # a view may be named "view", but its row does not spell the other columns' names too
            spelt = block[header].astype(object).map(lambda cell: plain_name(str(cell))) == block.columns
            header &= (spelt.sum(axis=1) >= min(2, len(block.columns))).reindex(block.index, fill_value=False)
        return block[~(header | comment)].dropna(how="all")
