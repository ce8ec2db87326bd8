"""Numbers, truth values and times as spreadsheets in different countries write them.

Each function takes a column of text indexed by row number and named as the user knows it.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from optimizer.inputs.errors import InputError

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_TRUE = ("true", "1", "yes", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar", "истина")
_FALSE = ("false", "0", "no", "falsch", "faux", "falso", "onwaar", "ложь")
_DAYS = ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%y", "%d/%m/%y", "%d %b %Y")
_TIME_FORMATS = ("ISO8601", *(f"{day} %H:%M:%S{part}" for part in (".%f", "") for day in _DAYS))
# By the last word of a column's name. Bits and bytes differ only by case.
_UNITS = {
    "s": re.compile(r"(?i:s|secs?|seconds?)"),
    **dict.fromkeys(("ms", "elapsed"), re.compile(r"(?i:ms)")),
    "mbps": re.compile(r"[Mm]b(?:ps|it/s|/s)|MBIT/S"),
    **dict.fromkeys(("kbps", "bitrate"), re.compile(r"[Kk]b(?:ps|it/s|/s)")),  # G-NetTrack's DL_bitrate
    "bytes": re.compile(r"B|(?i:bytes?)"),
}
_PLAIN = str.maketrans("−０１２３４５６７８９．", "-0123456789.")
_MAY_BE_GROUPED = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


class CellError(ValueError):
    """A cell that can't be read. `blaming` adds the file's name."""


@contextmanager
def blaming(path: Path, row_word: str = "row") -> Iterator[None]:
    """Turn a CellError in the block into an InputError that names this file."""
    try:
        yield
    except CellError as error:
        raise InputError(f"{path}, {row_word} {error}") from None


def refuse(column: pd.Series, bad: pd.Series, why: str) -> NoReturn:
    """Raise a CellError for the first bad row. `why` is a clause or a sentence that follows its value."""
    row = bad.idxmax()
    value = column[bad].iloc[0]
    shown = "empty" if pd.isna(value) else repr(value[:60]) if isinstance(value, str) else f"{value:.15g}"
    raise CellError(f"{row}: {column.name} is {shown}{'.' if why[0].isupper() else ','} {why}")


def trimmed(column: pd.Series) -> pd.Series:
    """The text without blanks round it, as categories. A blank cell is NaN."""
    code, texts = _distinct(column)
    new_code, names = pd.factorize(np.array([*(text.strip() or None for text in texts), None], object))
    text = pd.Categorical.from_codes(new_code[code], pd.Index(names, dtype=object), validate=False)
    return pd.Series(text, column.index, name=column.name)


def unit_of(name: str) -> re.Pattern[str] | None:
    """The ways to write the unit that a column's name gives, if it gives one."""
    last = re.split(r"[_ (\[]", name.rstrip(")] "))[-1]
    return _UNITS.get(last) or next((unit for unit in _UNITS.values() if unit.fullmatch(last)), None)


def numbers(
    column: pd.Series, whole: bool = False, usual_mark: str = ".", some_small: bool = False
) -> pd.Series:
    """Floats, with NaN for empty cells. A cell may end in the column's unit.

    The column as a whole tells its decimal mark. Where it can't, as with 1,500 alone, it is refused unless
    that is the file's `usual_mark`, or `some_small` rules out that every value is in the thousands.
    """

    def parse(text: pd.Series) -> pd.Series:
        if re.fullmatch(r"[0-9]+", "".join(text.tolist())):
            return text.astype(float)
        written, unit = text, unit_of(str(column.name))
        blanks = (rf"(?<=\d)\s*(?:{unit.pattern})\s*$|" if unit else "") + r"[\s'’]"
        text = text.str.replace(re.compile(blanks), "", regex=True).str.translate(_PLAIN)
        text = text[~text.str.lower().isin(_MISSING)]
        mark = _decimal_mark(text, whole, usual_mark, some_small)
        group = "," if mark == "." else "."
        grouped = text.str.fullmatch(
            rf"[+-]?\d{{1,3}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}(?:[{mark}]\d*)?"
        )
        plain = text.where(grouped | ~text.str.contains(group, regex=False), "?")
        plain = plain.str.replace(group, "").str.replace(mark, ".")
        if (bad := ~np.isfinite(pd.to_numeric(plain, errors="coerce"))).any():
            refuse(
                written[text.index],
                bad,
                "which is not a number in the column's unit, or not written like the others. "
                "Write them all one way.",
            )
        values = plain.astype(float)  # to_numeric can be off in the last bit
        if whole and (bad := values % 1 != 0).any():
            refuse(text, bad, "which is not a whole number.")
        return values

    return _each_distinct(column, parse)


def truths(column: pd.Series) -> pd.Series:
    """1 for true and 0 for false, with NaN for empty cells."""

    def parse(text: pd.Series) -> pd.Series:
        words = text.str.strip().str.lower()
        if (bad := ~words.isin(_TRUE + _FALSE)).any():
            refuse(text, bad, "which is neither true nor false.")
        return words.isin(_TRUE)

    return _each_distinct(column, parse)


def milliseconds(column: pd.Series) -> pd.Series:
    """Dates with times, as milliseconds. Only differences mean anything, as the zone may be unknown."""
    text = column.str.strip().str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    text = text[text.notna() & (text != "0")]
    readings = [
        pd.to_datetime(text, format=form, errors="coerce", utc=True)
        for form in _TIME_FORMATS
        if pd.notna(pd.to_datetime(text.iloc[0], format=form, errors="coerce", utc=True))
    ]
    # Day first or month first matters only past midnight, where the wrong one leaps a month.
    best = min(readings, key=lambda times: (times.isna().sum(), times.max() - times.min()), default=None)
    bad = text.notna() if best is None else best.isna()
    if best is None or bad.any():
        refuse(
            text,
            bad,
            "which is neither milliseconds nor a date and time such as 2025/01/31 14:05:09.123. "
            "If a spreadsheet saved this file, use the original.",
        )
    return ((best - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(milliseconds=1)).round().reindex(column.index)


def _each_distinct(column: pd.Series, parse: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Parse each distinct text once, indexed by the row where it first stands."""
    code, texts = _distinct(column)
    first = pd.Series(code, column.index)[code >= 0].drop_duplicates()
    values = np.full(len(texts) + 1, np.nan)
    if len(first):
        distinct = pd.Series(texts[first], first.index, name=column.name, dtype=str)
        values[first] = parse(distinct).astype(float).reindex(first.index)
    return pd.Series(values[code], column.index, name=column.name)


def _distinct(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The texts, and each row's place among them, which is -1 for an empty cell."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories.to_numpy(object)
    return pd.factorize(column.to_numpy(object))


def _decimal_mark(text: pd.Series, whole: bool, usual_mark: str, some_small: bool) -> str:
    marked = text[text.str.contains("[.,]")]
    unclear = marked.str.fullmatch(_MAY_BE_GROUPED)
    if marked.empty:
        return usual_mark
    if not unclear.all():
        marks = re.findall("[.,]", marked[~unclear].iloc[0])
        return _other(marks[-1]) if marks.count(marks[-1]) > 1 else marks[-1]
    mark = marked.iloc[0][-4]
    if whole:
        return mark if text.str.endswith(f"{mark}000").all() else _other(mark)
    bare = pd.to_numeric(text.drop(marked.index), errors="coerce")
    if bare.empty:
        doubtful = mark != usual_mark and not some_small
    else:
        # Whatever writes 950 with no decimals would write 1.2, and not 1.200.
        padded = marked.str.endswith("0").any() and (mark == "," or bare.max() >= 100)
        doubtful = mark != usual_mark or padded
    if doubtful:
        refuse(
            marked,
            unclear,
            "where the mark may be for decimals or for thousands. No other row shows whether it means "
            "decimals or thousands, so write the column as in 1200 or 1.2.",
        )
    return mark


def _other(mark: str) -> str:
    return "," if mark == "." else "."
