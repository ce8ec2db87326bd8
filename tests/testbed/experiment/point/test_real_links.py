"""`paper-testbed`, scaled in time and size, through real SSH and tc."""

import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest

import testbed
from testbed.deployment import destroy
from testbed.errors import Failure
from testbed.experiment.point import runner as point_module
from testbed.presets import preset_path
from tests.optimizer.routing.test_own_rules import EXAMPLE
from tests.support import COMMAND, cli_json
from tests.testbed.experiment.scenarios import assert_matches_replay, run_points
from tests.testbed.hosts.edge.viewer import report
from tests.testbed.machines import NETNS, deployed, foreign_machines, leftovers

pytestmark = pytest.mark.alone

# Videos a fifth as long and five times as often, which keeps the load. A small allowance makes them stall.
SCALING = {"duration_s = 900": "duration_s = 176", "= 0.128 ": "= 0.64 ", "startup_s = 8": "startup_s = 0.2"}
POINT = "--lambda 0.64 --views 200 --speedup 10"


def paper_testbed(provider):
    text = preset_path("paper-testbed").read_text().partition("[provider]")[0]
    for before, after in SCALING.items():
        assert before in text
        text = text.replace(before, after)
    return text + provider


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("links"), paper_testbed(NETNS)) as deployment:
        yield deployment


def assert_shaped_as_planned(point):
    assert_matches_replay(point)
    assert point["max_load"] == pytest.approx(0.65, abs=0.05)
    assert point["replay_s"] > 0.1
    streams = pd.read_csv(Path(point["dir"], "streams.csv"))
    print(streams.to_string())
    assert set(streams["edge"]) == {0, 1}
    assert set(streams["shaped_by"]) == {"tc"}
    assert list(streams["achieved_mbps"]) == pytest.approx(list(streams["planned_mbps"]), rel=0.03)
    assert (streams["shaped_bytes"] / streams["bytes"]).between(1, 1.1).all()


def test_netns_keeps_to_the_plan_and_matches_the_replay(deployment, tmp_path):
    (point,) = run_points(deployment.scenario.path, tmp_path, POINT)
    assert_shaped_as_planned(point)


def test_faults_are_made_over_ssh_and_tc(deployment, tmp_path):
    faults = "slow:cache-0@5,stop:cache-2@10,restart:cache-2@20"
    flags = f"--lambda 0.3 --views 40 --warmup 0 --speedup 5 --client builtin --fault {faults}"
    (point,) = run_points(deployment.scenario.path, tmp_path, flags)
    assert_matches_replay(point)
    assert [fault["kind"] for fault in point["faults"]] == ["slow", "stop", "restart"]
    assert all(host["healthy"] for host in cli_json("status", "-s", deployment.scenario.path)["hosts"])


def run_tampered(deployment, out, monkeypatch, tamper):
    install = point_module.install_plan

    def install_and_tamper(*setting, **more):
        shaper = install(*setting, **more)
        tamper(shaper.throttle)
        return shaper

    monkeypatch.setattr(point_module, "install_plan", install_and_tamper)
    testbed.run(deployment.scenario.path, views=40, warmup=0, speedup=5, client="builtin", out=out)
    return cli_json("analyze", out)


def test_a_class_at_the_wrong_rate_makes_the_point_invalid(deployment, tmp_path, monkeypatch):
    def too_fast(throttle):
        deployment.throttle_server(0, throttle.wire_mbps(1.3)[0])

    (point,) = run_tampered(deployment, tmp_path, monkeypatch, too_fast)
    assert not point["valid"]
    assert any("cache-0" in text and "The throttle is wrong" in text for text in point["warnings"])


def test_a_filter_that_matches_nothing_is_refused(deployment, tmp_path, monkeypatch):
    def drop_filters(_):
        script = "PATH=/usr/sbin:/sbin; set -- $(tc qdisc show dev eth0); tc filter del dev eth0 parent $3"
        deployment.remote(deployment.hosts("cache")[1]).run(["sh", "-c", script])

    with pytest.raises(Failure, match=r"from cache-1 .* would run unthrottled"):
        run_tampered(deployment, tmp_path, monkeypatch, drop_filters)
    assert not list(tmp_path.glob("lambda-*"))


def test_destroy_leaves_nothing_after_kill_9_during_a_run(deployment, tmp_path):
    """The last to use the deployment."""
    path = deployment.scenario.path
    with subprocess.Popen([COMMAND, "run", "-s", path, *POINT.split()], cwd=tmp_path) as running:
        while report(deployment)["label"] or not report(deployment)["views_completed"]:
            assert running.poll() is None
            time.sleep(0.2)
        running.kill()
    assert destroy(path)
    assert leftovers(path) == []


@pytest.mark.slow
def test_the_ssh_provider_does_the_same_and_ships_a_users_rule(tmp_path):
    (tmp_path / "my_rules.py").write_text(EXAMPLE)
    with foreign_machines(tmp_path, 9) as machines:
        with deployed(tmp_path, paper_testbed(machines.provider(5, edges=2, origin=True))) as deployment:
            assert_shaped_as_planned(*run_points(deployment.scenario.path, tmp_path, POINT))
            flags = "--views 60 --warmup 0 --speedup 5 --client builtin --routing my_rules:TwoChoices"
            assert_matches_replay(*run_points(deployment.scenario.path, tmp_path, flags))
        assert list(machines.folder.iterdir()) == []
        assert "htb" not in machines.run(0, "tc", "qdisc")
    assert leftovers(deployment.scenario.path) == []
