"""Named columns of a table, however a person or a spreadsheet saved it. It imports pandas, slowly."""

import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import pandas as pd

from optimizer.inputs import cells
from optimizer.inputs.delimited import Layout, find_header, head_lines, plain_name, split
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size
from optimizer.inputs.rows import Rows

_TOTALS = {
    *("total", "totals", "grandtotal", "subtotal", "sum", "average", "mean"),
    *("summe", "gesamt", "gesamtergebnis", "mittelwert", "somme", "totale", "totaal", "suma", "итого"),
}
_NUMBERED = ("id", "no", "nr", "num", "number", "index", "idx")
_UNIT_WORDS = {"s": ("s", "sec", "secs", "seconds"), "mbps": ("mbps", "mbits")}


@dataclass
class Columns:
    """Some columns of a table. Each comes as a series that is indexed by row number."""

    path: Path
    _text: pd.DataFrame
    _usual_mark: str
    _row_word: str
    warnings: list[str] = field(default_factory=list)  # for the caller to pass on

    def __contains__(self, name: str) -> bool:
        return name in self._text

    def text(self, name: str) -> pd.Series:
        """The cells without blanks round them, as categories. An empty one is NaN."""
        return self._text[name]

    def numbers(self, name: str, whole: bool = False, some_small: bool = False) -> pd.Series:
        """Floats, with NaN for empty cells. `some_small` says that a value under 1,000 is to be expected."""
        with cells.blaming(self.path, self._row_word):
            return cells.numbers(self._text[name], whole, self._usual_mark, some_small)

    def seconds(self, name: str) -> pd.Series:
        """Dates with times, as seconds from the first."""
        with cells.blaming(self.path, self._row_word):
            found = cells.milliseconds(self._text[name].astype(object))
        return (found - found.min()) / 1000

    def refuse(self, column: pd.Series, bad: pd.Series, why: str) -> NoReturn:
        """Raise an InputError for the first bad row. The clause or sentence `why` follows its value."""
        with cells.blaming(self.path, self._row_word):
            cells.refuse(column, bad, why)


def read_columns(
    path: Path,
    limit_mb: float,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    texts: Collection[str] = (),
    row_word: str = "row",
) -> Columns:
    """The named columns, which hold numbers unless they are among `texts`.

    Titles, comments, blank rows, a row of units, totals at the end and other columns are passed over, as is
    an optional column with nothing in it. Messages give a place as `row_word` and its number.
    """
    check_size(path, limit_mb)
    wanted = [*required, *optional]
    lines = head_lines(path, empty=f"it has no header row that names {', '.join(required)}")
    layout = find_header(lines, spellings(wanted), least=min(2, len(required)))
    places = _match(layout.names if layout else [], wanted)
    if layout is None or not places.keys() >= set(required):
        raise InputError(_no_header(path, lines, layout, required, places))

    columns = read_placed(path, layout, places, texts, row_word)
    width = max(len(split(line, layout.delimiter)) for line in lines[layout.skip :] or [""])
    for name in optional:
        if name in places and layout.names.index(places[name]) < width and columns.text(name).isna().all():
            del columns._text[name]
        elif name not in places and (near := _near_miss(name, lines, layout, places)):
            columns.warnings.append(
                f"The column {near!r} of {path} is not read. If it is meant as {name}, give it that name"
                f"{' and unit' if '_' in name else ''}."
            )
    return columns


def read_placed(
    path: Path, layout: Layout, places: dict[str, str], texts: Collection[str], row_word: str
) -> Columns:
    """As `read_columns`, once the layout is known. `places` has the layout's name for each column."""
    # A name may start with "# " as well as a comment may.
    has_comments = layout.names[0] not in (places.get(name) for name in texts)
    rows = Rows(path, layout, dict.fromkeys(places.values(), object), has_comments)
    text = pd.concat([pd.DataFrame(columns=list(places.values()), dtype=object), *rows])
    text = pd.DataFrame({name: cells.trimmed(text[place]) for name, place in places.items()})
    text = _without_units(text.dropna(how="all"), texts)
    text = _without_totals(text, rows.last_rows, {layout.names.index(at): n for n, at in places.items()})
    if text.empty:
        broken = f"{path} is not a CSV file: its only row breaks off."
        raise InputError(broken if rows.ends_mid_row else f"{path} has a header and no rows. Add them.")

    text = text.apply(lambda column: column.cat.remove_unused_categories())
    columns = Columns(path, text, "," if layout.delimiter == ";" and len(layout.names) > 1 else ".", row_word)
    if rows.ends_mid_row:
        columns.warnings.append(f"The last row of {path} breaks off, as when its writer is stopped.")
    return columns


def spellings(names: Sequence[str]) -> list[str]:
    """Every plain name that is taken for one of these columns."""
    return [spelling for name in names for spelling in _spellings(name)]


def _spellings(name: str) -> list[str]:
    """Best first: `video`, then `video_id`; `start_s`, then `start (seconds)` and `start_s (s)`."""
    plain, (stem, _, unit) = plain_name(name), name.rpartition("_")
    if unit in _UNIT_WORDS:
        return [plain, *(start + word for start in (plain_name(stem), plain) for word in _UNIT_WORDS[unit])]
    return [plain, *(plain + word for word in _NUMBERED)]


def _match(header: list[str], wanted: Sequence[str]) -> dict[str, str]:
    """The header's plain name for each wanted column that it has. Of two near spellings, neither is taken."""
    places = {}
    for name in wanted:
        found = [spelling for spelling in dict.fromkeys(_spellings(name)) if spelling in header]
        if len(found) == 1 or plain_name(name) in found:
            places[name] = found[0]
    return places


def _near_miss(name: str, lines: list[str], layout: Layout, places: dict[str, str]) -> str | None:
    """A column that is not read, and whose name is like this one."""
    stem = plain_name(name.partition("_")[0])
    for shown in split(lines[layout.skip - 1], layout.delimiter):
        plain = plain_name(shown)
        is_like = stem in plain or difflib.get_close_matches(plain, [stem, plain_name(name)], cutoff=0.8)
        if is_like and plain not in places.values():
            return shown[:50]
    return None


def _no_header(
    path: Path, lines: list[str], layout: Layout | None, required: Sequence[str], places: dict[str, str]
) -> str:
    message = f"{path} has no header row that names {', '.join(required)}"
    if layout is None:
        return f"{message}. It starts with {next(filter(str.strip, lines))[:80]!r}. Add or mend the header."
    missing = [name for name in required if name not in places]
    near = _near_miss(missing[0], lines, layout, places)
    hint = f"If {near!r} is meant as {missing[0]}, give it that name and unit." if near else "Add it."
    return f"{message}: it lacks the column {' and '.join(missing)}. {hint}"


def _without_units(text: pd.DataFrame, texts: Collection[str]) -> pd.DataFrame:
    """A first row of units goes only if they are the ones that the names say. Any other is refused later."""
    first = text.iloc[:1].drop(columns=list(texts), errors="ignore").stack().dropna()
    said = [(str(name), cell.strip("()[] ")) for (_, name), cell in first.items()]  # type: ignore[misc]
    if any(letter.isdigit() for _, cell in said for letter in cell):
        return text
    agree = [unit.fullmatch(cell) for name, cell in said if (unit := cells.unit_of(name)) and cell != "-"]
    has_none = len(text) > 1 and {cell for _, cell in said} == {"-"}
    return text.iloc[1:] if has_none or (agree and all(agree)) else text


def _without_totals(text: pd.DataFrame, last: dict[int, list[str]], names: dict[int, str]) -> pd.DataFrame:
    """Totals are last rows with a word such as Total in any column, where no row of data has that word."""
    labels = {
        row: {at: cell for at, cell in enumerate(found) if plain_name(cell) in _TOTALS}
        for row, found in last.items()
    }

    def is_total(row: int) -> bool:
        return any(
            (text[names[at]] == cell).sum() == 1
            if at in names
            else sum(other.get(at) == cell for other in labels.values()) == 1
            for at, cell in labels.get(row, {}).items()
        )

    while len(text) > 1 and is_total(text.index[-1]):
        text = text.iloc[:-1]
    return text
