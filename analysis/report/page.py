"""The page of any result: its answer and one figure first, and all else folded. It needs no other file."""

import base64
import gc
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from analysis import style
from analysis.fonts import families_for
from analysis.report.answer import Answer, Table
from analysis.report.latex import latex_table
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_text

_SMALL_PRINT = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.markerscale": 0.75,
    "xtick.labelcolor": "black",
    "ytick.labelcolor": "black",
}


@dataclass(frozen=True)
class Chart:
    """A figure as the page shows it."""

    name: str
    title: str
    caption: str
    image: str  # a data URL


@dataclass(frozen=True)
class Text:
    """Paragraphs, and then any commands or files as they stand."""

    title: str
    paragraphs: Sequence[str] = ()
    code: Sequence[str] = ()


@dataclass(frozen=True)
class Fold:
    """A part of the page that is closed at first. One with nothing in it is left out."""

    title: str
    parts: Sequence[Chart | Table | Text | None]

    @property
    def texts(self) -> list[Text]:
        """They come first."""
        return [part for part in self.parts if isinstance(part, Text) and (part.paragraphs or part.code)]

    @property
    def charts(self) -> list[Chart]:
        """They stand side by side."""
        return [part for part in self.parts if isinstance(part, Chart)]

    @property
    def tables(self) -> list[Table]:
        """They come last."""
        return [part for part in self.parts if isinstance(part, Table) and part.rows]


@dataclass(frozen=True)
class Page:
    """`facts` are a few words each on what was run, such as "720 views"."""

    facts: Sequence[str]
    answer: Answer
    chart: Chart | None
    folds: Sequence[Fold]
    warnings: list[str] = field(default_factory=list)  # about the page itself


@dataclass(frozen=True)
class Report:
    """A written report, and what it found."""

    page: Path
    answer: Answer
    warnings: list[str]


class Gallery:
    """Saves figures in `out`/figures. `names` is all the user's text in them, which may need other fonts."""

    def __init__(self, out: Path, names: str) -> None:
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file, and the report needs a folder. Name one with --out.")
        self._folder, self._names = out / "figures", names

    @contextmanager
    def drawing(self, for_paper: bool = False) -> Iterator[None]:
        """Make and save figures inside this block."""
        with warnings.catch_warnings(), style.look(self._names, **_SMALL_PRINT if for_paper else {}):
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # the page says so, once
            gc.freeze()  # drawing makes many objects, and each collection would go through every library's
            try:
                yield
            finally:
                gc.unfreeze()

    def add(self, name: str, figure: Figure | None, title: str, caption: str) -> Chart | None:
        """Save it as SVG, PDF and PNG, if there was anything to draw."""
        if figure is None:
            return None
        svg, *_ = style.save_figure(figure, self._folder / name, ("svg", "pdf", "png"))
        return Chart(
            name, title, caption, f"data:image/svg+xml;base64,{base64.b64encode(svg.read_bytes()).decode()}"
        )

    def add_for_paper(self, figure: Figure | None) -> None:
        """Save it as paper.pdf. Draw it `drawing.COLUMN_WIDTH_IN` wide, inside `drawing(for_paper=True)`."""
        if figure is not None:
            style.save_figure(figure, self._folder / "paper", ("pdf",))

    @property
    def warnings(self) -> list[str]:
        """Says so if some of the names can't be drawn."""
        if not (missing := families_for(self._names)[1]):
            return []
        return [
            f"No installed font has {' '.join(missing[:12])}, so the figures show boxes in their place. "
            "Install one that does (on Debian, fonts-noto-core or fonts-noto-cjk), and run it again."
        ]


def write_page(page: Page, out: Path, for_paper: Table | None = None) -> Report:
    """Write report.html, and tables/points.tex from `for_paper` or else the answer's table."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("analysis.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    html = environment.get_template("report.html").render(
        page=page, markers=style.MARKERS, has_paper=(out / "figures" / "paper.pdf").exists()
    )
    (out / "tables").mkdir(parents=True, exist_ok=True)
    write_text(out / "tables" / "points.tex", latex_table(for_paper or page.answer.table))
    write_text(out / "report.html", html)
    return Report(out / "report.html", page.answer, page.warnings)
