import csv
import json
import shutil

import pytest

from analysis import load_points, load_streams, load_views, write_report
from analysis.report.tables import as_text
from optimizer.inputs.errors import InputError
from optimizer.simulation.long_run import Fault
from tests.analysis.sample_run import VIDEOS, write_run
from tests.browser import chromium

FIGURES = (
    "msd",
    "distribution",
    "replay",
    "quality",
    "bitrate",
    "arrivals",
    "streams",
    "chunk-times",
    "timeline",
)
NO_MODEL = dict.fromkeys(("estimate_s", "bound_s", "paper_bound_s", "max_load", "capacity_mbps"))
STOP = {"kind": "stop", "host": "cache-1", "at_s": 60.0, "factor": 1.0}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = write_run(
        tmp_path_factory.mktemp("sweep"),
        {"lambda": 0.06, "policy": "optimized"},
        {"lambda": 0.1, "policy": "optimized"},
        {"lambda": 0.06, "policy": "=2+2 <i>$_$", "valid": False, "warnings": ["<img src=x> was late."]},
        {
            "lambda": 0.06,
            "routing": "deadline",
            "faults": [STOP],
            "simulated_faults": [Fault("stop", 1, 60)],
            **NO_MODEL,
        },
    )
    shutil.copytree(folder / "point-0", folder / ".unfinished")
    write_report(folder)
    return folder


@pytest.fixture(scope="module")
def tab(sweep, tmp_path_factory):
    """The page, far from its run folder."""
    alone = tmp_path_factory.mktemp("mail") / "report.html"
    shutil.copy(sweep / "report.html", alone)
    with chromium() as tab:
        tab.page.goto(alone.as_uri())
        tab.page.evaluate("document.querySelectorAll('details').forEach(point => point.open = true)")
        yield tab


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_needs_nothing_else_and_fits_the_screen(tab, width):
    tab.page.set_viewport_size({"width": width, "height": 800})
    tab.page.wait_for_timeout(100)
    for image in tab.page.locator("img").all():
        assert image.evaluate("image => image.decode().then(() => image.naturalWidth)") > 0
    assert tab.page.locator("img").count() == len(FIGURES)
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= width
    assert (tab.errors, tab.requests) == ([], [tab.page.url])


def test_names_stay_text_in_the_page(tab):
    text = tab.page.inner_text("body")
    for name in (*VIDEOS, "<img src=x> was late.", "=2+2 <i>$_$", "<b>&.toml", "</pre>", "2.4 </dd>"):
        assert name in text
    assert tab.page.locator("script").count() == 0


def test_names_stay_text_in_the_tables(sweep):
    cells = set()
    for path in (sweep / "tables").iterdir():
        with path.open(encoding="utf-8", newline="") as file:
            cells.update(cell for row in csv.reader(file) for cell in row)
    assert {VIDEOS[0], "'=1+1", "'=2+2 <i>$_$"} <= cells
    assert not [cell for cell in cells if cell.startswith("=")]


@pytest.mark.parametrize("text", ["=1", "+1", "-1", "@a", " =1", "\tx"])
def test_every_start_of_a_formula_is_defused(text):
    assert as_text(text) == f"'{text}"


def test_the_page_gives_the_verdict_and_marks_invalid_points(tab):
    assert "3 points that can be judged, out of 4" in tab.page.inner_text("#trust")
    marked = tab.page.locator("#result tr.invalid").all_inner_texts()
    assert len(marked) == 1
    assert "=2+2" in marked[0]
    assert "not valid" in marked[0]


def test_figures_are_files_too_and_every_link_leads_to_one(sweep, tab):
    links = tab.page.locator(".files a").evaluate_all("links => links.map(link => link.getAttribute('href'))")
    assert {f"figures/{name}.{kind}" for name in FIGURES for kind in ("svg", "pdf", "png")} < set(links)
    assert all((sweep / link).stat().st_size for link in links)


@pytest.mark.parametrize(
    ("figure", "words"),
    [
        ("msd", "not valid"),
        ("msd", "model's estimate"),
        ("bitrate", "limit at λ = 0.1"),
        ("arrivals", "stop cache-1"),
    ],
)
def test_figures_show_limits_faults_and_invalid_points(sweep, figure, words):
    assert f"<!-- {words} -->" in (sweep / "figures" / f"{figure}.svg").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error")
def test_one_point_whose_views_all_failed_has_a_report(tmp_path):
    down = [Fault("stop", server, 0) for server in range(3)]
    write_run(tmp_path, {"simulated_faults": down, "valid": False, **NO_MODEL})
    (tmp_path / "run.json").unlink()
    page = write_report(tmp_path / "point-0").read_text(encoding="utf-8")
    assert "No verdict: no point is valid." in page
    assert ">nan<" not in page
    assert (tmp_path / "point-0" / "figures" / "msd.png").exists()


def test_a_run_opens_as_frames(sweep):
    points, views = load_points(sweep), load_views(sweep)
    means = views.groupby(["lambda", "policy", "routing"])["stall_s"].mean()
    assert points["measured_s"].tolist() == pytest.approx(means.tolist())
    assert (points["ci95_low_s"] <= points["measured_s"]).all()
    assert len(load_streams(sweep)) == 3 * len(points)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("point.json", json.dumps({"format": 2}), "format 2.*Upgrade"),
        ("point.json", json.dumps({"format": 1}), "lacks lambda"),
        ("point.json", "{", "not valid JSON"),
        ("views.csv", "view;video\n1;2\n", "views.csv lacks the column view"),
        ("views.csv", "", "views.csv can't be read"),
    ],
)
def test_a_damaged_or_newer_run_is_refused(sweep, tmp_path, name, text, message):
    shutil.copytree(sweep / "point-0", tmp_path / "point")
    (tmp_path / "point" / name).write_text(text)
    with pytest.raises(InputError, match=message):
        write_report(tmp_path)
