"""A load test's folder, and a scenario of client hosts alone, must open too. Never edit a sample."""

import json
from pathlib import Path

import analysis
from analysis.runs.folder import read_points
from testbed.scenario.loading import load_any_scenario
from tests.formats.test_formats import assert_holds

SAMPLE = Path(__file__).with_name("1-load-test")
RUN = SAMPLE / "run"


def test_it_opens_whole():
    (point,) = read_points(RUN)
    assert_holds(point, json.loads(Path(point["dir"], "point.json").read_text()))
    assert analysis.load_points(RUN)[["viewers", "rule", "meets"]].to_numpy().tolist() == [[2, "bola", True]]
    assert len(analysis.load_views(RUN)) == 2
    assert set(analysis.load_segments(RUN)["bitrate_mbps"]) == {0.44}


def test_its_report_is_drawn(tmp_path):
    assert "With 2 viewers" in analysis.write_report(RUN, out=tmp_path).read_text()


def test_a_scenario_of_client_hosts_alone():
    scenario = load_any_scenario(SAMPLE / "clients.toml")
    assert scenario.clients.count == 2 and [group.rule for group in scenario.viewers] == ["bola"]
