"""Deployments that earlier releases made, in the hands of this one."""

import shutil
from pathlib import Path

import pytest

from benchmarks import released
from testbed.deployment import Deployment, register
from testbed.deployment.state import State
from testbed.hosts.agent import processes
from testbed.scenario import load_scenario
from tests.support import cli, cli_json
from tests.testbed.deployment.samples import ORIGIN, assert_plays, scenario, services
from tests.testbed.machines import NETNS, foreign_machines, scenario_file, traces

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=[released.FIRST, released.SECOND])
def release(request, tmp_path_factory):
    return released.check_out(tmp_path_factory.mktemp("release"), request.param)


def deploy_as_released(release, path):
    """Gives its state."""
    released.testbed(release, "deploy", "-s", path)
    state = State.load(path)
    shipped = Path(state.sites["edge-0"].folder, "code")
    files = [path.relative_to(shipped) for path in shipped.rglob("*.py")]
    assert files and all((shipped / each).read_bytes() == (release / each).read_bytes() for each in files)
    return state


def test_it_is_redeployed_run_and_destroyed(tmp_path, release):
    with scenario_file(tmp_path, scenario(extra=ORIGIN + NETNS)) as path:
        old = deploy_as_released(release, path)
        old_edge = processes.tagged(f"{old.prefix}edge-0/service")
        report = cli_json("status", "-s", path)
        assert report["ready"] and [host["healthy"] for host in report["hosts"]] == [True] * 5
        assert "Run `testbed deploy`" in report["notes"][0]
        assert [entry.id for entry in register.entries() if entry.scenario == path] == [old.id]
        run = ["run", "-s", path, "--lambda", 0.2, "--views", 10, "--speedup", 4, "--out", tmp_path / "run"]
        assert "the code that testbed runs on hosts has changed" in cli(*run, status=2).stderr

        assert cli_json("deploy", "-s", path)["notes"] == []
        deployment = Deployment.open(load_scenario(path))
        assert (deployment.state.id, deployment.state.sites) == (old.id, old.sites)
        assert old_edge and not set(old_edge) & set(processes.tagged(old.prefix))
        assert all(services(deployment).values())
        assert_plays(deployment)
        [point] = cli_json(*run)
        assert (point["views"], point["failed_views"]) == (10, 0)
        assert cli_json("destroy", "-s", path) == {"destroyed": True}
        assert traces(old) == []


@pytest.mark.parametrize("is_state_lost", [False, True])
def test_it_is_destroyed_with_no_redeploy(tmp_path, release, is_state_lost):
    with (
        foreign_machines(tmp_path, 2) as machines,
        scenario_file(tmp_path / "work", scenario(extra=machines.provider(caches=2))) as path,
    ):
        old = deploy_as_released(release, path)
        assert "htb" in machines.run(1, "tc", "qdisc")
        if is_state_lost:
            shutil.rmtree(old.folder.parent)
        assert cli_json("destroy", "-s", path) == {"destroyed": not is_state_lost}
        assert traces(old) == list(machines.folder.iterdir()) == []
        assert "htb" not in machines.run(1, "tc", "qdisc")
