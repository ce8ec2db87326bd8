"""What has been added to format 1 since its first samples must open too. Never edit a sample."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import analysis
from testbed import load_system
from testbed.deployment import register
from testbed.deployment.state import State
from testbed.experiment.point.inputs import read_arrivals
from testbed.scenario import load_scenario
from tests.formats.test_formats import assert_holds
from tests.support import cli_json

SAMPLES = Path(__file__).with_name("1-additions")


def test_a_scenario_with_networks_and_viewers():
    path = SAMPLES / "scenario.toml"
    stored = tomllib.loads(path.read_text())
    stored["viewers"][0]["link"] = str(SAMPLES / "link.txt")
    assert_holds(load_scenario(path).model_dump(mode="json"), stored)
    system = load_system(path)
    assert ([group.rule for group in system.viewers], system.round_trip_s[0]) == (["bola", "fixed"], 0.04)


def test_a_deployments_state_and_its_entry_in_the_register(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    stored, entry = (json.loads((SAMPLES / f"{name}.json").read_text()) for name in ("state", "register"))
    register.folder().mkdir(parents=True)
    shutil.copy(SAMPLES / "register.json", register.folder() / f"{entry['id']}.json")
    assert_holds(register.find(entry["id"]).model_dump(mode="json"), entry)
    state = State(tmp_path / "testbed.toml")
    state.folder.mkdir(parents=True)
    shutil.copy(SAMPLES / "state.json", state.folder)
    state.read()
    assert_holds(state.record.model_dump(mode="json"), {**stored, "scenario": str(state.scenario_path)})


def test_a_run_folder_with_a_varied_key_and_players(tmp_path):
    run = shutil.copytree(SAMPLES / "run", tmp_path / "run")
    points = cli_json("analyze", run)
    for point in points:
        folder = Path(point["dir"])
        assert_holds(point, json.loads((folder / "point.json").read_text()))
        assert len(read_arrivals(point).schedule) == 14
        assert analysis.load_views(folder / "segments.csv")["qoe"].mean() == pytest.approx(
            point["qoe"], abs=1e-4
        )
    assert analysis.load_points(run)["viewers.0.rule"].tolist() == ["bola", "mpc"]
    assert "televisions" in analysis.write_report(run).read_text()
