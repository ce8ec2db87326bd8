"""Numeric columns from a CSV file, however a person or a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text

_SEPARATORS = ",;\t|"
_LINES_BEFORE_HEADER = 20
_LATEST_S = 1e8  # three years; a Unix time is larger
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_MAY_BE_GROUPED = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Columns:
    path: Path
    lines: list[int]
    cells: dict[str, list[str]]

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def seconds(self, name: str) -> list[float]:
        wanted = f"seconds from the start, from 0 to {_LATEST_S:,.0f}, such as 12.5"
        values = self._numbers(name, wanted)
        for row, value in enumerate(values):
            if not 0 <= value <= _LATEST_S:
                raise self._error(name, row, f"Give {wanted}.")
        return values

    def integers(self, name: str, stop: int) -> list[int]:
        wanted = f"a whole number from 0 to {stop - 1}"
        values = self._numbers(name, wanted)
        for row, value in enumerate(values):
            if not (value.is_integer() and 0 <= value < stop):
                raise self._error(name, row, f"Give {wanted}.")
        return list(map(int, values))

    def _numbers(self, name: str, wanted: str) -> list[float]:
        cells = self.cells[name]
        for row, cell in enumerate(cells):
            if not _NUMBER.fullmatch(cell):
                raise self._error(name, row, f"Give {wanted}, with no unit or thousands separator.")
        with_comma = [row for row, cell in enumerate(cells) if "," in cell]
        if with_comma and any("." in cell for cell in cells):
            raise self._error(name, with_comma[0], "Other rows have a decimal point: write them all one way.")
        if with_comma and all(_MAY_BE_GROUPED.fullmatch(cells[row]) for row in with_comma):
            raise self._error(
                name, with_comma[0], "That comma may mark decimals or thousands: use a point or none."
            )
        return [float(cell.replace(",", ".")) for cell in cells]

    def _error(self, name: str, row: int, fix: str) -> InputError:
        return InputError(
            f"{self.path}, line {self.lines[row]}: {name} is {self.cells[name][row]!r:.40}. {fix}"
        )


def read_columns(
    path: Path, limit_mb: float, required: Sequence[str], optional: Sequence[str] = ()
) -> Columns:
    """The named columns. Others, blank rows, comments, and titles above the header are passed over."""
    text = read_text(path, limit_mb)
    try:
        header, rows = _find_header(path, text, required)
        names = [name for name in (*required, *optional) if name in header]
        for name in names:
            if header.count(name) > 1:
                raise InputError(f"{path} has two columns named {name}. Remove or rename one.")
        table = Columns(path, [], {name: [] for name in names})
        for line, row in rows:
            if any(row[len(header) :]):
                raise InputError(
                    f"{path}, line {line}: more values than the header's {len(header)}. "
                    "If a comma there marks decimals, use a point."
                )
            by_name = dict(zip(header, row, strict=False))
            table.lines.append(line)
            for name in names:
                table.cells[name].append(by_name.get(name, ""))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}).") from None
    if not table.lines:
        raise InputError(f"{path} has no rows below its header. Add one row for each view.")
    return table


def _find_header(
    path: Path, text: str, required: Sequence[str]
) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The header, and the rows below it, by the separator that splits the header into the most columns."""
    found = []
    # A header of one column shows no separator. A semicolon leaves its rows' decimal commas whole.
    for separator in sorted(_SEPARATORS, key=";".__ne__):
        rows = _rows(text, separator)
        for _, (_, row) in zip(range(_LINES_BEFORE_HEADER), rows, strict=False):
            header = [re.sub(r"[\s_-]+", "_", cell.lower()) for cell in row]
            if set(required) <= set(header):
                found.append((header, rows))
                break
    if not found:
        raise InputError(f"{path} has no header row that names {', '.join(required)}. Add one at the top.")
    return max(found, key=lambda each: len(each[0]))


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for raw in reader:
        row = [cell.strip() for cell in raw]
        if any(row) and not row[0].startswith("# "):
            yield reader.line_num, row
