import json

import pandas as pd
import pytest

from analysis import load_views
from optimizer.inputs.errors import InputError
from testbed.cli.results import points_table
from tests.analysis.readers.sample_jtl import STALLS_S, as_csv, three_views, view
from tests.analysis.sample_run import write_run
from tests.support import CASES, cli, cli_json


@pytest.fixture
def jtl(tmp_path):
    path = tmp_path / "results.jtl"
    path.write_text(as_csv(three_views()))
    return path


def test_analyze_prints_a_files_stalls(jtl):
    printed = cli("analyze", jtl, "--segment-s", 2).stdout
    assert f"{sum(STALLS_S) / 3:.3f}" in printed
    assert "Play is due 2 s after" in printed


def test_a_scenario_and_a_plan_add_the_analytical_figures(jtl):
    model = ("-s", CASES / "clean-links.toml", "--plan", CASES / "clean-links.best.json", "--lambda", 0.09)
    result, predicted = cli_json("analyze", jtl, *model), cli_json("predict", *model)
    assert (result["views"], result["failed_views"], result["msd_s"], result["startup_s"]) == (3, 0, 0, 8)
    for name in ("estimate_s", "bound_s", "paper_bound_s"):
        assert result[name] == predicted[name]
    assert "the scenario has no such video" in result["warnings"][0]


def test_a_run_folder_is_analysed_and_reported(tmp_path):
    write_run(tmp_path, {"valid": False, "warnings": ["Views started late.", "A note."]})
    points = cli_json("analyze", tmp_path)
    assert points[0]["dir"] == str(tmp_path / "point-0")
    assert points_table(points).splitlines()[:2] == [
        "NOT VALID: λ = 0.1, uniform: Views started late.",
        "warning: λ = 0.1, uniform: A note.",
    ]
    assert cli_json("report", tmp_path)["report"] == str(tmp_path / "report.html")
    assert "--startup-s is for a file" in cli("analyze", tmp_path, "--startup-s", 1, status=2).stderr


def test_a_points_own_files_are_read_as_its_run_read_them(tmp_path):
    point = write_run(tmp_path, {}) / "point-0"
    measured_s = json.loads((point / "point.json").read_text())["measured_s"]
    assert load_views(point / "segments.csv")["stall_s"].mean() == pytest.approx(measured_s)

    first = pd.read_csv(point / "views.csv")["view"][0]
    warm_up = [row | {"view": 0} for row in view(0, [901] * 8)]
    measured = [row | {"view": first} for row in view(5, [51] * 8, thread=2)]
    (point / "client-0.jtl").write_text(as_csv(warm_up + measured))
    assert load_views(point / "client-0.jtl")["stall_s"].tolist() == pytest.approx([20 * 0.151 - 2])


@pytest.mark.parametrize(("name", "message"), [("none.jtl", "No such file"), ("", "no finished point")])
def test_a_wrong_path_is_bad_input(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        load_views(tmp_path / name)
