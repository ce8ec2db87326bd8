"""A table as LaTeX, ready for `\\input`. It fits the 345 pt of an article's text, with booktabs alone."""

import math
import re
from collections.abc import Sequence

from analysis.report.answer import Row, Table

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
# Each size, with the ems that fit across the text and the lines that fit down a page.
_SIZES = {r"\small": (37.0, 38), r"\footnotesize": (40.3, 49), r"\scriptsize": (43.0, 58)}
_GAP_EM, _LEAST_NAME_EM, _MARK_EM = 0.9, 9.0, 0.6
_EMS = {
    "il.,:;'!|[] ": 0.34,
    "fjrtI()/-": 0.5,
    "0123456789acegosz–_": 0.51,
    "bdhknpquvxyλ": 0.59,
    "mw%+=−#&<>": 0.84,
}


def latex_table(table: Table) -> str:
    """One `tabular`, or one for each page of a long table, and then its notes."""
    name, headers = table.labels - 1, [_header_lines(header) for header in table.headers]
    widths = [
        max(map(_width_em, [*lines, *(row.cells[column] for row in table.rows)]))
        for column, lines in enumerate(headers)
    ]
    marks = dict(zip(dict.fromkeys(row.flaw for row in table.rows if row.flaw), _MARKS, strict=False))
    widths[name] += _MARK_EM * bool(marks)
    others_em = sum(widths) - widths[name] + _GAP_EM * (len(widths) - 1)
    for size, (across_em, most_lines) in _SIZES.items():
        room_em = max(across_em - others_em, _LEAST_NAME_EM / 2)
        heights = [_lines(row.cells[name], room_em) if widths[name] > room_em else 1 for row in table.rows]
        if room_em >= min(widths[name], _LEAST_NAME_EM) and (sum(heights) <= most_lines or size != r"\small"):
            break

    def line(row: Row) -> str:
        cells = [escape(cell) for cell in row.cells]
        mark = f"$^{marks[row.flaw]}$" if row.flaw in marks else ""
        cells[name] += mark
        if widths[name] > room_em:
            cells[name] = (
                f"\\parbox[t]{{{room_em:.1f}em}}{{\\raggedright {_breakable(row.cells[name])}{mark}\\strut}}"
            )
        return _row(cells)

    aligned = "l" * table.labels + "r" * (len(widths) - table.labels)
    stacked = [
        f"\\shortstack[{side}]{{{_NEW_LINE.join(map(escape, lines))}\\strut}}"
        for side, lines in zip(aligned, headers, strict=True)
    ]
    lines = [
        "% Needs \\usepackage{booktabs}. " + " ".join(table.title.split()),
        "% Names in other scripts than Latin need XeLaTeX or LuaLaTeX, and a font that has them.",
        f"\\begingroup{size}\\setlength{{\\tabcolsep}}{{{_GAP_EM / 2}em}}",
    ]
    for rows in _pages(table.rows, heights, most_lines):
        lines += [
            f"\\noindent\\begin{{tabular}}{{@{{}}{aligned}@{{}}}}",
            r"\toprule",
            _row(stacked),
            r"\midrule",
        ]
        for number, row in enumerate(rows):
            lines += [r"\addlinespace"] * (row.starts_block and number > 0) + [line(row)]
        lines += [r"\bottomrule", r"\end{tabular}\par\smallskip"]
    notes = [f"$^{mark}$ {escape(flaw)}" for flaw, mark in marks.items()]
    notes += [_breakable(f"{short}: {full}") for short, full in table.key.items()]
    lines += [f"{{\\raggedright {note}\\par}}" for note in [f"{_breakable(table.title)}.", *notes]]
    return "\n".join([*lines, r"\endgroup", ""])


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


def _lines(text: str, room_em: float) -> int:
    return 1 if _width_em(text) <= room_em else math.ceil(1.3 * _width_em(text) / room_em)


def _pages(rows: list[Row], heights: list[int], most_lines: int) -> list[list[Row]]:
    pages, used = [list[Row]()], 0.0
    for row, height in zip(rows, heights, strict=True):
        if (used := used + height + 0.5 * row.starts_block) > most_lines:
            pages.append([])
            used = height
        pages[-1].append(row)
    return pages


def _row(cells: Sequence[str]) -> str:
    """The first cell is in braces, or a leading `[` or `*` would be read as part of the line break before."""
    return " & ".join([f"{{{cells[0]}}}", *cells[1:]]) + r" \\"
