"""Refusing bad requests, and being interrupted."""

import json
import os
import signal
from pathlib import Path

import pytest

from tests.optimizer.routing.test_own_rules import EXAMPLE
from tests.support import CASES, cli, cli_json
from tests.testbed.experiment.scenarios import SHORT_LINKS, clients_of, start, wait_for
from tests.testbed.hosts.edge.viewer import Viewer, report


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--lambda 5", "1.7"),  # the highest that a plan can carry
        ("--lambda 0", "--lambda is 0"),
        ("--lambda 0.1,fast", "'fast'"),
        ("--policy optimzed", "optimized"),
        ("--routing dedline", "deadline"),
        ("--client curl", "jmeter"),
        ("--views 0", "--views is 0"),
        ("--views 1000000", "over the limit"),
        ("--speedup nan", "--speedup is nan"),
        ("--fault stop:cache-9@1", "cache-0 to cache-4"),
        ("--fault stop@1", "KIND:HOST@SECONDS"),
        (f"--plan {CASES / 'noisy-servers.best.json'}", "another scenario"),
        ("--lambda 1 --policy uniform --routing deadline", "overloaded"),
        ("--plan missing.json", "missing.json"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(deployment, tmp_path, flags, words):
    assert words in cli("run", "-s", deployment.scenario.path, *flags.split(), cwd=tmp_path, status=2).stderr
    assert list(tmp_path.iterdir()) == []


def test_run_before_deploy_says_to_deploy(tmp_path):
    (tmp_path / "testbed.toml").write_text(SHORT_LINKS)
    assert "testbed deploy" in cli("run", "--lambda", 0.1, cwd=tmp_path, status=2).stderr


def test_a_folder_keeps_every_command_and_rule_and_refuses_an_edited_rule(deployment, run, tmp_path):
    flags = "--views 2 --warmup 0 --speedup 20 --client builtin --out here"
    (tmp_path / "my_rules.py").write_text(EXAMPLE)
    (point,) = run(flags, "--routing", "my_rules:QuickStart")
    assert Path(point["dir"], "rule/my_rules.py").read_text() == EXAMPLE
    run(flags)
    assert json.loads((tmp_path / "here/run.json").read_text())["command"].count("testbed run") == 2
    (tmp_path / "my_rules.py").write_text(EXAMPLE.replace("3600", "60"))
    again = ["run", "-s", deployment.scenario.path, *flags.split(), "--routing", "my_rules:QuickStart"]
    assert "another version of my_rules:QuickStart" in cli(*again, cwd=tmp_path, status=2).stderr


def test_a_viewer_from_outside_spoils_the_point(deployment, tmp_path):
    with start(
        deployment, tmp_path, "--views 40 --warmup 0 --speedup 10 --client builtin --out here"
    ) as running:
        wait_for(lambda: not (now := report(deployment))["label"] and now["views_completed"])
        Viewer(deployment).start().watch()
        running.communicate()
    (point,) = cli_json("analyze", tmp_path / "here")
    assert not point["valid"]
    assert "not in the schedule used the links: 1" in point["warnings"][0]


@pytest.mark.heavy
def test_the_demo_leaves_a_users_scenario_alone(tmp_path):
    (tmp_path / "demo.toml").write_text(SHORT_LINKS)
    assert "Choose another --out" in cli("demo", "--out", tmp_path, status=2).stderr


def test_ctrl_c_stops_jmeter_and_mends_and_a_second_run_is_refused_meanwhile(deployment, run, tmp_path):
    with start(
        deployment, tmp_path, "--views 5000 --speedup 10 --fault stop:cache-4@1 --out here"
    ) as running:
        wait_for(lambda: (now := report(deployment))["down"] and now["views_completed"])
        assert len(clients_of(deployment)) == 2
        assert "another" in cli("run", "-s", deployment.scenario.path, cwd=tmp_path, status=2).stderr
        os.killpg(running.pid, signal.SIGINT)
        messages = running.communicate(timeout=60)[1]
    assert running.returncode == 130
    assert "the same command resumes" in messages
    assert "Traceback" not in messages
    assert clients_of(deployment) == []
    assert report(deployment)["down"] == []
    assert [path.name for path in (tmp_path / "here").iterdir()] == ["run.json"]
    assert run("--views 2 --speedup 20 --client builtin --out here"), "no point, so any flags do"
