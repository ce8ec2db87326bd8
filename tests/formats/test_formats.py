"""What earlier releases stored must open whole. Never edit a sample: add a folder for each new format."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import analysis
from optimizer import load_plan, predict
from optimizer.schedule import trace_schedule
from testbed import load_system
from testbed.deployment.state import State
from testbed.scenario import load_scenario
from tests.support import cli_json

FIRST = Path(__file__).with_name("1")


def assert_holds(opened, stored):
    """A later release may add keys, but not lose or change one."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(opened[key], value)
    elif isinstance(stored, list):
        for pair in zip(opened, stored, strict=True):
            assert_holds(*pair)
    else:
        assert opened == stored


def test_a_scenario_keeps_its_keys_and_its_draws():
    path = FIRST / "scenario.toml"
    assert_holds(load_scenario(path).model_dump(mode="json"), tomllib.loads(path.read_text()))
    assert load_system(path).lengths.tolist() == [4, 5]


def test_a_plan_gives_the_same_figures():
    system = load_system(FIRST / "scenario.toml")
    figures = predict(system, load_plan(FIRST / "plan.json", system))
    assert (figures.bound_s, figures.max_load) == pytest.approx((0.94878, 0.46939), rel=1e-3)


@pytest.mark.parametrize("kind", ["netns", "openstack"])
def test_a_deployments_state(tmp_path, kind):
    stored = json.loads((FIRST / f"state-{kind}.json").read_text())
    state = State(tmp_path / "testbed.toml")
    state.folder.mkdir(parents=True)
    shutil.copy(FIRST / f"state-{kind}.json", state.folder / "state.json")
    state.read()
    assert_holds(state.record.model_dump(mode="json"), {**stored, "scenario": str(state.scenario_path)})
    assert state.sites["edge-0"].host.access.machine_id


def test_a_run_folder(tmp_path):
    run = shutil.copytree(FIRST / "run", tmp_path / "run")
    points = cli_json("analyze", run)
    assert len(points) == 2
    for point in points:
        folder = Path(point["dir"])
        assert_holds(point, json.loads((folder / "point.json").read_text()))
        assert len(trace_schedule(load_system(folder / "scenario.toml"), folder / "schedule.csv", 1)) == 28
        for name in ("segments.csv", "client-0.jtl"):
            stalls_s = analysis.load_views(folder / name)["stall_s"]
            assert stalls_s.mean() == pytest.approx(point["measured_s"], abs=1e-4)
    assert len(analysis.load_streams(run)) == 7
    assert "Model and measurement agree" in analysis.write_report(run).read_text()
