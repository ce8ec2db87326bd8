import numpy as np
import pandas as pd
import pytest

import testbed
from analysis import compare, style, write_report
from analysis.comparing.measures import QOE
from analysis.report.figures.viewers import buffer_curve, measure_figure
from analysis.report.results import Results

SCENARIO = """
format = 1
code = { n = 3, k = 2 }
playback = { segment_s = 4, startup_s = 1 }
servers = [{ count = 3, rate_mbps = 100, streams = 1 }]
catalog = { bitrates_mbps = [1, 2, 4], videos = [{ duration_s = 60, rate_per_s = 0.1 }] }
viewers = [
    { name = "slow", share = 0.5, rule = "throughput", link = 1.5 },
    { name = "fast", share = 0.5, rule = "throughput", link = 9 },
]
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Only the slow group's link differs between the two points."""
    home = tmp_path_factory.mktemp("viewers")
    (home / "testbed.toml").write_text(SCENARIO)
    flags = {"policies": ["uniform"], "views": 60, "vary": {"viewers.0.link": [1.5, 3]}}
    return home / "run", testbed.run(home / "testbed.toml", simulate_only=True, out=home / "run", **flags)


def test_players_are_compared_as_a_whole_and_by_group(run):
    folder, points = run
    table = compare(folder).fillna({"group": "all"}).set_index("group")
    assert table.loc["all", "qoe_difference"] == pytest.approx(-np.diff(points["replay_qoe"])[0], abs=0.1)
    assert table["qoe_verdict"].to_dict() == {"all": "less", "slow": "less", "fast": "undecided"}
    assert "more QoE" in table.loc["slow", "sentence"]


def test_qoe_is_drawn_along_the_varied_key(run):
    folder, points = run
    with style.look():
        (axes,) = measure_figure(Results([folder]), QOE).axes
    assert axes.get_xlabel() == "viewers.0.link"
    assert axes.lines[-1].get_ydata() == pytest.approx(points["replay_qoe"], abs=1e-4)


def test_the_page_has_the_figures_and_every_group(run):
    page = write_report(run[0])
    assert "λ = 0.1, for slow" in page.read_text(encoding="utf-8")
    assert (page.parent / "figures" / "qoe.svg").exists()
    groups = pd.read_csv(page.parent / "tables" / "viewers.csv")["group"].fillna("all")
    assert groups.tolist() == ["all", "slow", "fast"] * 2


def test_the_buffer_fills_as_segments_arrive_and_empties_in_a_stall():
    done, starts = np.array([1.0, 2.0, 11.0]), np.array([1.0, 5.0, 11.0])
    corners = set(zip(*buffer_curve(done, np.full(3, 4.0), starts), strict=True))
    assert corners == {(0, 0), (1, 0), (1, 4), (2, 3), (2, 7), (5, 4), (9, 0), (11, 0), (11, 4), (15, 0)}
