"""The one shape of every result: the answer in a sentence, whether to trust it, and one ranked table.

The terminal, the page and the LaTeX table are all written from these, so they say the same.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

from analysis.report.series import Look

Level = Literal["good", "care", "bad", "simulated"]
NONE = "–"  # a figure that does not apply
_ADVICE = {"good": "Trust it.", "care": "Take care.", "bad": "Do not rely on it.", "simulated": ""}


@dataclass(frozen=True)
class Trust:
    """`headline` and `summary` stand under the answer, and `details` are folded away."""

    level: Level
    headline: str
    summary: str = ""
    details: list[str] = field(default_factory=list)
    doubt: str = ""  # the reason for care, where the headline is good news

    @property
    def lead(self) -> str:
        """What to do, and the main reason."""
        return f"{_ADVICE[self.level]} {self.doubt or self.headline}".strip()

    @property
    def rest(self) -> str:
        """What follows the lead."""
        return f"{self.headline if self.doubt else ''} {self.summary}".strip()


@dataclass(frozen=True)
class Row:
    """Cells are text, and `figure_text` makes that of a number."""

    cells: list[str]
    look: Look | None = None
    flaw: str = ""  # a word or two on why its figures don't count, such as "not valid"
    is_best: bool = False
    starts_block: bool = False  # a rule is drawn above it


@dataclass(frozen=True)
class Table:
    """The first `labels` columns say what a row is, and the last of those is its name."""

    title: str
    headers: list[str]
    rows: list[Row]
    labels: int = 1
    note: str = ""
    key: dict[str, str] = field(default_factory=dict)  # what each shortened name stands for
    files: dict[str, str] = field(default_factory=dict)  # links beside the title, by their text

    def with_columns(self, kept: list[int]) -> "Table":
        """Only those, by their numbers."""
        rows = [replace(row, cells=[row.cells[column] for column in kept]) for row in self.rows]
        labels = max(1, sum(column < self.labels for column in kept))
        return replace(self, headers=[self.headers[column] for column in kept], rows=rows, labels=labels)

    def without_empty_columns(self) -> "Table":
        """Leaves out each column that has nothing but dashes and blanks."""
        columns = enumerate(zip(*(row.cells for row in self.rows), strict=True))
        return self.with_columns([number for number, cells in columns if set(cells) - {"", NONE}])


@dataclass(frozen=True)
class Answer:
    """`more` is a further sentence or two, set smaller."""

    sentence: str
    trust: Trust
    table: Table
    more: str = ""


def rank_text(rank: int | None, tied: bool) -> str:
    """As in "1", and "=2" for a place that is shared."""
    return "" if rank is None else f"{'=' * tied}{rank}"
