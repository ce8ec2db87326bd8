import numpy as np
import pandas as pd
import pytest

from analysis import compare, load_points, style
from analysis.report.figures.viewers import buffer_curve
from analysis.report.results import Results
from analysis.report.run_answer import ranked_table
from analysis.report.run_figures import measure_figure
from analysis.statistics.measures import QOE
from tests.analysis.report.samples import write_players


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = write_players(tmp_path_factory.mktemp("viewers"))
    return folder, load_points(folder)


@pytest.mark.heavy
def test_players_are_compared_as_a_whole_and_by_group(run):
    folder, points = run
    table = compare(folder).fillna({"group": "all"}).set_index("group")
    assert table.loc["all", "qoe_difference"] == pytest.approx(-np.diff(points["replay_qoe"])[0], abs=0.1)
    assert table["qoe_verdict"].to_dict() == {"all": "less", "slow": "less", "fast": "undecided"}
    assert "more QoE" in table.loc["slow", "sentence"]


def test_qoe_is_drawn_along_the_varied_key_and_called_simulated(run):
    results = Results.read([run[0]])
    with style.look():
        figure = measure_figure(results, QOE)
    (axes,) = figure.axes
    assert axes.get_xlabel() == "viewers.0.link"
    assert list(axes.lines[-1].get_ydata()) == sorted(case.estimate(QOE).value for case in results.cases)
    assert "measured" not in " ".join(text.get_text() for text in figure.legends[0].texts)


def test_the_table_leads_with_qoe_and_has_a_row_for_each_group_on_one_basis(run):
    table = ranked_table(Results.read([run[0]]), by_group=True)
    rows = pd.DataFrame([row.cells for row in table.rows], columns=table.headers)
    assert table.headers[2:6] == ["QoE", "95% interval", "Mbit/s", "Rebuffer (s)"]
    assert rows["Series"].tolist()[:3] == ["viewers.0.link = 3", "– slow", "– fast"]
    assert rows["Basis"].tolist() == ["simulated long run", "simulated", "simulated"] * 2


def test_the_buffer_fills_as_segments_arrive_and_empties_in_a_stall():
    done, starts = np.array([1.0, 2.0, 11.0]), np.array([1.0, 5.0, 11.0])
    corners = set(zip(*buffer_curve(done, np.full(3, 4.0), starts), strict=True))
    assert corners == {(0, 0), (1, 0), (1, 4), (2, 3), (2, 7), (5, 4), (9, 0), (11, 0), (11, 4), (15, 0)}
