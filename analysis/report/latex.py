"""A table as LaTeX, ready for `\\input`. It fits the 345 pt of an article's text, with booktabs alone."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from analysis.report.answer import Table

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
    | {"λ": r"$\lambda$", "×": r"$\times$", "–": "--", "−": "$-$", "-": "-{}", "`": r"\textasciigrave{}"}
    | {"±": r"$\pm$", "≥": r"$\geq$", "≤": r"$\leq$"}
    | dict.fromkeys(map(chr, range(32)), " ")
)
_NEW_LINE = r"\\{}"
_MARKS = (r"\dag", r"\ddag", r"\S", r"\P", r"\ast")
_GAP_EM, _LEAST_NAME_EM, _MARK_EM = 0.9, 9.0, 0.6
_EMS = {
    "il.,:;'!|[] ": 0.34,
    "fjrtI()/-": 0.5,
    "0123456789acegosz–_": 0.51,
    "bdhknpquvxyλ": 0.59,
    "mw%+=−#&<>": 0.84,
}


class _Size(NamedTuple):
    command: str
    across_em: float  # of the text, and one gap between columns
    lines: int  # that fit down a page


_SMALL, _SMALLER = _Size(r"\small", 37.9, 40), _Size(r"\footnotesize", 41.2, 50)


def latex_table(table: Table) -> str:
    """One `tabular`, and then its notes. A table too wide or too long for a page goes on in another."""
    marks = dict(zip(dict.fromkeys(row.flaw for row in table.rows if row.flaw), _MARKS, strict=False))
    widths = [
        _GAP_EM + max(map(_width_em, [*_header_lines(header), *(row.cells[column] for row in table.rows)]))
        for column, header in enumerate(table.headers)
    ]
    widths[table.labels - 1] += _MARK_EM * bool(marks)
    size = _SMALL if sum(widths) <= _SMALL.across_em and len(table.rows) <= _SMALL.lines else _SMALLER
    lines = [
        "% Needs \\usepackage{booktabs}.",
        "% Names in other scripts than Latin need XeLaTeX or LuaLaTeX, and a font that has them.",
        f"\\begingroup{size.command}\\setlength{{\\tabcolsep}}{{{_GAP_EM / 2}em}}",
    ]
    for figures in _side_by_side(widths, table.labels, size):
        columns = [*range(table.labels), *figures]
        spare_em = size.across_em - sum(widths[column] for column in columns)
        name_em = widths[table.labels - 1] - _GAP_EM + spare_em if spare_em < 0 else None
        lines += _tabulars(table.with_columns(columns), marks, name_em, size)
    notes = [f"$^{mark}$ {escape(flaw)}" for flaw, mark in marks.items()]
    notes += [_breakable(f"{short}: {full}") for short, full in table.key.items()]
    lines += [f"{{\\raggedright {note}\\par}}" for note in [f"{_breakable(table.title)}.", *notes]]
    return "\n".join([*lines, r"\endgroup", ""])


def _side_by_side(widths: list[float], labels: int, size: _Size) -> list[list[int]]:
    """The columns of figures, in sets that fit beside the labels if long names are wrapped."""
    room_em = size.across_em - sum(widths[: labels - 1]) - min(widths[labels - 1], _LEAST_NAME_EM)
    sets: list[list[int]] = [[]]
    for column in range(labels, len(widths)):
        if sets[-1] and sum(widths[each] for each in (*sets[-1], column)) > room_em:
            sets.append([])
        sets[-1].append(column)
    return sets


def _tabulars(table: Table, marks: dict[str, str], name_em: float | None, size: _Size) -> list[str]:
    """One for each page. Names are wrapped to `name_em`, if that is given."""
    name, aligned = table.labels - 1, "l" * table.labels + "r" * (len(table.headers) - table.labels)
    headers = [
        f"\\shortstack[{side}]{{{_NEW_LINE.join(map(escape, _header_lines(header)))}\\strut}}"
        for side, header in zip(aligned, table.headers, strict=True)
    ]
    start = [f"\\noindent\\begin{{tabular}}{{@{{}}{aligned}@{{}}}}", r"\toprule", _row(headers), r"\midrule"]
    end = [r"\bottomrule", r"\end{tabular}\par\smallskip"]
    lines, used = [*start], 0.0
    for row in table.rows:
        cells, height = [escape(cell) for cell in row.cells], 1
        mark = f"$^{marks[row.flaw]}$" if row.flaw in marks else ""
        cells[name] += mark
        if name_em is not None:
            text, height = _breakable(row.cells[name]), math.ceil(1.3 * _width_em(row.cells[name]) / name_em)
            cells[name] = f"\\parbox[t]{{{name_em:.1f}em}}{{\\raggedright {text}{mark}\\strut}}"
        if used + height > size.lines:
            lines, used = [*lines, *end, *start], 0
        elif row.starts_block and used:
            lines, used = [*lines, r"\addlinespace"], used + 0.5
        lines.append(_row(cells))
        used += height
    return [*lines, *end]


def escape(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return text.translate(_ESCAPES)


def _breakable(text: str) -> str:
    """A line may break after punctuation, and within a long word."""
    pieces = re.findall(r"[^\W_]{1,6}(?=[^\W_]{5})|[^\W_]*[\W_]?", text)
    return r"\allowbreak{}".join(escape(piece) for piece in pieces if piece).replace(r" \allowbreak{}", " ")


def _header_lines(header: str) -> list[str]:
    """On two lines, as even as they can be."""
    words = header.split(" ")
    splits = [[" ".join(words[:at]), " ".join(words[at:])] for at in range(1, len(words))]
    return min(splits, key=lambda lines: max(map(len, lines)), default=words)


def _width_em(text: str) -> float:
    """In Computer Modern, or a little more."""
    return sum(next((em for letters, em in _EMS.items() if letter in letters), 1.05) for letter in text)


def _row(cells: Sequence[str]) -> str:
    """The first cell is in braces, or a leading `[` or `*` would be read as part of the line break before."""
    return " & ".join([f"{{{cells[0]}}}", *cells[1:]]) + r" \\"
