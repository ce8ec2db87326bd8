"""A table's rows, read in blocks so that memory stays small. It imports pandas, slowly."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from optimizer.inputs.delimited import BLANKS, HEAD_CHARS, REMARK, Layout, open_text, plain_name, split
from optimizer.inputs.errors import InputError

_BLOCK_CHARS = 1 << 25
_LINE_CHARS = 1 << 20
_LINES_IN_A_CELL = 1000
_LAST_LINES = 20
_COMMENT = re.compile(r'^[ \t]*# [^"\n]*$', re.MULTILINE)

# A column whose type is left to pandas may mix numbers and text. Its reader sorts that out.
warnings.filterwarnings("ignore", category=pd.errors.DtypeWarning, module=__name__)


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
                last = text[-HEAD_CHARS:].removesuffix("\n").split("\n")[-_LAST_LINES:]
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
        if self._layout.delimiter == BLANKS:  # a remark's words would be taken for cells
            text = re.sub(rf"(?m)^[ \t]*(?:{REMARK}).*", "", text)
        data = f"{header}\n{texts}\n".encode() + text.encode()
        try:
            block = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if self._layout.delimiter == BLANKS else self._layout.delimiter,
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
        comment = first.astype(str).str.match(REMARK) & block.drop(columns=name).isna().all(axis=1)
        header = first.isin(noise)
        if noise:  # a view may be named "view", but its row does not spell the other columns' names too
            spelt = block[header].astype(object).map(lambda cell: plain_name(str(cell))) == block.columns
            header &= (spelt.sum(axis=1) >= min(2, len(block.columns))).reindex(block.index, fill_value=False)
        return block[~(header | comment)].dropna(how="all")
