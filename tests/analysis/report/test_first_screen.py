"""Every kind of report, as a browser, a figure's reader and LaTeX get it."""

import re
import subprocess
from itertools import combinations

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from analysis import style
from analysis.report import make_report
from tests.analysis.report.samples import (
    write_capacity,
    write_load_test,
    write_players,
    write_series,
    write_study,
)
from tests.browser import chromium

pytestmark = pytest.mark.heavy

KINDS = {
    "1 series": (lambda folder: write_series(folder, 1), "optimized stalls"),
    "2 series": (lambda folder: write_series(folder, 2), "uniform"),
    "12 series": (lambda folder: write_series(folder, 12), "servers = "),
    "48 series": (lambda folder: write_series(folder, 48), "servers = "),
    "players": (write_players, "viewers.0.link = 3 has the best QoE"),
    "study": (write_study, "has the best mean QoE over 200 traces"),
    "load test": (write_load_test, "With 100 viewers, nobody stalled"),
    "1 design": (lambda folder: write_capacity(folder, 1), "carries λ = 0.25"),
    "48 designs": (lambda folder: write_capacity(folder, 48), "code.k = 48 carries the most"),
}
OF_ONE_POINT = ("arrivals", "timeline", "streams", "chunk-times")  # the same for any number of series
# The elements, outside any table that scrolls, which reach past the screen or hide some of their content.
CUT = """() => [...document.querySelectorAll("body *")]
    .filter((each) => each.checkVisibility() && !each.closest(".scroll"))
    .filter((each) => each.getBoundingClientRect().right > innerWidth
        || each.scrollWidth > each.clientWidth + 1)
    .map((each) => each.outerHTML.slice(0, 80))"""


def text_faults(figure):
    """The texts that are cut at the figure's edge, and the pairs that overprint."""
    drawn, draw = [], Text.draw

    def note(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn.append((text.get_text(), text.get_window_extent(renderer).padded(-0.5)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", note)
        FigureCanvasAgg(figure).draw()
    cut = [text for text, box in drawn if figure.bbox.count_contains(box.corners()) < 4]
    return cut + [(a, b) for (a, one), (b, other) in combinations(drawn, 2) if one.overlaps(other)]


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """Each kind's page, and the faults in its figures. These are saved in one format only, to save time."""
    found, save = {}, style.save_figure

    def checked(figure, stem, formats):
        if stem.name in OF_ONE_POINT and kind.endswith(" series") and found:
            return [found["1 series"][0].parent / "figures" / f"{stem.name}.svg"]
        paths = save(figure, stem, formats[:1])
        faults[stem.name] = text_faults(figure)
        return paths

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(style, "save_figure", checked)
        for kind, (write, _) in KINDS.items():
            faults = {}
            found[kind] = make_report([write(tmp_path_factory.mktemp("kind"))], None, None).page, faults
    return found


@pytest.fixture(scope="module")
def tab():
    with chromium() as tab:
        yield tab


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_screen_gives_the_answer_and_whether_to_trust_it(reports, tab, kind):
    page = tab.page
    page.goto(reports[kind][0].as_uri())
    assert KINDS[kind][1] in page.inner_text("h1")
    assert re.match("Trust it|Take care|Simulated only", page.inner_text("#trust"))
    for is_open in (False, True):
        page.evaluate(
            "open => document.querySelectorAll('details').forEach(fold => fold.open = open)", is_open
        )
        for width, height in ((1366, 768), (390, 720)):
            page.set_viewport_size({"width": width, "height": height})
            trust, figure = (page.locator(name).bounding_box() for name in ("#trust", "#result img"))
            assert trust["y"] + trust["height"] < figure["y"] < height - 150
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate(CUT) == []
    assert tab.errors == []


@pytest.mark.parametrize("kind", ["2 series", "12 series", "48 series", "48 designs"])
def test_no_two_series_share_a_label_or_a_look(reports, tab, kind):
    tab.page.goto(reports[kind][0].as_uri())
    named = "swatches => swatches.map(each => [each.parentNode.innerText, each.style.background])"
    labels, colours = zip(*tab.page.locator("#result .swatch").evaluate_all(named), strict=True)
    assert len(set(labels)) == len(set(colours)) == int(kind.split()[0])
    assert max(map(len, labels)) < 45


@pytest.mark.parametrize("kind", KINDS)
def test_no_text_in_a_figure_is_cut_or_overprinted(reports, kind):
    faults = reports[kind][1]
    assert "paper" in faults
    assert {name: found for name, found in faults.items() if found} == {}


def test_each_table_and_figure_goes_into_an_article_as_it_is(reports, tmp_path):
    body = [
        f"\\input{{{page.parent}/tables/points}}\\clearpage\\includegraphics{{{page.parent}/figures/paper}}\\clearpage"
        for page, _ in reports.values()
    ]
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([preamble, *body, r"\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert re.findall("Overfull.*", done.stdout) == []
