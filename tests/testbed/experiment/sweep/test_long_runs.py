"""Sweeps that outlive their terminal, their SSH connections and their process."""

import os
import pty
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest

import analysis
from testbed.hosts.agent import processes
from tests.support import COMMAND, cli, cli_json
from tests.testbed.experiment.scenarios import TINY, wait_for
from tests.testbed.hosts.edge.viewer import report
from tests.testbed.machines import NETNS, deployed, leftovers

pytestmark = [pytest.mark.slow, pytest.mark.alone]

SWEEP = ["--policy", "uniform", "--speedup", "2", "--client", "builtin", "--warmup", "0", "--out", "run"]


def is_playing(deployment):
    now = report(deployment)
    return not now["label"] and now["views_completed"]


def clients_of(deployment):
    point = f"{deployment.state.sites['client-0'].folder}/point"
    return processes.matching(lambda pid: os.readlink(f"/proc/{pid}/cwd") == point)


def ssh_processes(deployment):
    """Every ssh of this deployment has its sockets' folder on its command line."""
    mark = bytes(deployment.state.scratch())

    def is_ours(pid):
        process = Path(f"/proc/{pid}")
        return (process / "exe").readlink().name == "ssh" and mark in (process / "cmdline").read_bytes()

    found = processes.matching(is_ours)
    assert found
    return found


def signal_all(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def test_a_sweep_whose_ssh_is_frozen_for_two_minutes_ends_with_every_point_valid(tmp_path):
    with deployed(tmp_path, TINY + NETNS) as deployment:
        command = [COMMAND, "run", *SWEEP, "--views", "30"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as running:
            wait_for(lambda: clients_of(deployment) and is_playing(deployment))
            frozen = ssh_processes(deployment)
            signal_all(frozen, signal.SIGSTOP)
            try:
                time.sleep(35)
                assert clients_of(deployment) == []
                time.sleep(85)
            finally:
                signal_all(frozen, signal.SIGCONT)
            messages = running.communicate(timeout=200)[1]
    assert running.returncode == 0, messages
    assert "Contact was lost" in messages
    assert analysis.load_points(tmp_path / "run")["valid"].tolist() == [True], messages


def test_a_sweep_whose_connections_are_cut_reconnects_and_ends_the_stray_client(tmp_path):
    with deployed(tmp_path, TINY + NETNS) as deployment:
        command = [COMMAND, "run", *SWEEP, "--views", "20"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as running:
            wait_for(lambda: clients_of(deployment) and is_playing(deployment))
            signal_all(clients_of(deployment), signal.SIGSTOP)  # so that it can't notice, and leave by itself
            signal_all(ssh_processes(deployment), signal.SIGKILL)
            messages = running.communicate(timeout=200)[1]
    assert "client-0 still had a client" in messages
    assert analysis.load_points(tmp_path / "run")["valid"].tolist() == [True], messages


def test_a_detached_sweep_outlives_its_terminal_shows_in_status_and_then_destroys(tmp_path):
    with deployed(tmp_path, TINY + NETNS) as deployment:
        assert "Did you mean" in cli("run", "--detach", "--policy", "unifrom", cwd=tmp_path, status=2).stderr
        window, terminal = pty.openpty()
        script = '"$@" --detach --then-destroy && touch returned && sleep 600'
        shell = subprocess.Popen(
            [
                "setsid",
                "--ctty",
                "sh",
                "-c",
                script,
                "sh",
                COMMAND,
                "run",
                *SWEEP,
                "--views",
                "12",
                "--seed",
                "1,2",
            ],
            cwd=tmp_path,
            **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
        )
        os.close(terminal)
        wait_for((tmp_path / "returned").exists)
        os.close(window)
        assert shell.wait(10) == -signal.SIGHUP
        sweep = cli_json("status", cwd=tmp_path)["sweep"]
        assert (sweep["running"], sweep["points"]) == (True, 2)
        assert f"kill {sweep['pid']}" in cli("status", cwd=tmp_path).stdout
        wait_for(lambda: "The results are in" in (tmp_path / "run/run.log").read_text())
        assert leftovers(deployment.scenario.path) == []
    assert analysis.load_points(tmp_path / "run")["valid"].tolist() == [True, True]


def test_a_sweep_that_is_killed_with_a_key_varied_resumes_and_puts_the_testbed_back(tmp_path):
    with deployed(tmp_path, TINY) as deployment:
        command = ["run", *SWEEP, "--views", "8", "--vary", "servers.streams=2"]
        started = cli_json(*command, "--detach", cwd=tmp_path)
        wait_for(lambda: clients_of(deployment))
        os.kill(started["pid"], signal.SIGKILL)
        wait_for(lambda: "ended early" in cli("status", cwd=tmp_path).stdout)
        (point,) = cli_json(*command, cwd=tmp_path)
        assert point["vary"] == {"servers.streams": 2}
        assert "nothing changed" in cli("deploy", cwd=tmp_path).stderr
