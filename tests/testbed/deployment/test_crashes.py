"""Whatever happens to a command, a scenario file or the state, nothing is left behind."""

import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from testbed.deployment import deploy, deploying, destroy
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.hosts.agent import processes
from testbed.scenario import load_scenario
from tests.support import COMMAND, cli, cli_json
from tests.testbed.deployment.samples import assert_plays, scenario
from tests.testbed.machines import NETNS, deployed, leftovers, scenario_file

pytestmark = pytest.mark.heavy


def stop_deploy_at(path, tag, stop):
    """Send the signal as soon as a process with this tag is there."""
    prefix = State(path).prefix + tag
    with subprocess.Popen([COMMAND, "deploy", "-s", path], stderr=subprocess.PIPE, text=True) as command:
        while not processes.tagged(prefix):
            assert command.poll() is None, command.stderr.read()
            time.sleep(0.005)
        command.send_signal(stop)
        assert "Traceback" not in command.stderr.read()
    assert command.returncode != 0


@pytest.mark.parametrize(
    ("provider", "tag"),
    [
        ("", "ansible"),
        ("", "edge-0/service"),
        (NETNS, "namespace/switch"),
        (NETNS, "namespace/cache-1"),
        (NETNS, "cache-1/service"),
    ],
    ids=lambda value: "netns" if value == NETNS else value or "local",
)
def test_destroy_cleans_up_after_kill_9(tmp_path, provider, tag):
    with scenario_file(tmp_path, scenario(extra=provider)) as path:
        stop_deploy_at(path, tag, signal.SIGKILL)
        assert leftovers(path)
        assert destroy(path) is True
        assert leftovers(path) == []
        assert destroy(path) is False
    assert list(tmp_path.iterdir()) == [path]


def test_deploy_goes_on_after_kill_9(tmp_path):
    with scenario_file(tmp_path, scenario(extra=NETNS)) as path:
        stop_deploy_at(path, "namespace/cache-1", signal.SIGKILL)
        stop_deploy_at(path, "cache-0/service", signal.SIGKILL)
        assert "did not finish" in cli("run", "-s", path, "--lambda", 0.1, status=2).stderr
        assert_plays(deploy(load_scenario(path)))
    assert leftovers(path) == []


@pytest.mark.parametrize(
    ("provider", "stop"), [("", signal.SIGINT), (NETNS, signal.SIGTERM)], ids=["local", "netns"]
)
def test_an_interrupted_deploy_stops_what_it_started(tmp_path, provider, stop):
    with scenario_file(tmp_path, scenario(extra=provider)) as path:
        stop_deploy_at(path, "cache-0/service", stop)
        assert leftovers(path) == []


def test_a_first_deploy_cleans_up_when_its_terminal_closes(tmp_path):
    with scenario_file(tmp_path, scenario(extra=NETNS)) as path:
        prefix, (ours, theirs) = State(path).prefix, os.openpty()
        streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
        with subprocess.Popen(["setsid", "--ctty", COMMAND, "deploy", "-s", path], **streams) as command:
            os.close(theirs)
            while not processes.tagged(f"{prefix}ansible"):
                assert command.poll() is None
                if select.select([ours], [], [], 0.01)[0]:
                    os.read(ours, 65536)
            os.close(ours)
            while command.poll() is None:  # a shell passes the signal on as well
                command.send_signal(signal.SIGHUP)
                time.sleep(0.02)
        assert leftovers(path) == []


# Python drops what a fork's hook or a finalizer raises. On a busy machine a signal can arrive in one.
SIGNAL_IN_A_FORKS_HOOK = """
import os, signal
from testbed.cli.app import main
os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGHUP))
main()
"""


def test_a_signal_stops_a_deploy_wherever_it_arrives(tmp_path):
    with scenario_file(tmp_path, scenario()) as path:
        command = [sys.executable, "-c", SIGNAL_IN_A_FORKS_HOOK, "deploy", "-s", path]
        done = subprocess.run(command, capture_output=True, text=True)
        assert "Removing what was made" in done.stderr and "Traceback" not in done.stderr
        assert done.returncode != 0 and leftovers(path) == []


def test_with_no_proc_doctor_and_deploy_say_so(tmp_path):
    (tmp_path / "testbed.toml").write_text(scenario())
    script = (
        'mount -t tmpfs none /proc && for each in doctor deploy; do "$0" $each; echo "status $?"; done 2>&1'
    )
    said = subprocess.check_output(
        ["unshare", "--mount", "sh", "-c", script, COMMAND], cwd=tmp_path, text=True
    )
    assert said.count("has no /proc") == said.count("status 1") == 2, said
    assert not (tmp_path / ".testbed").exists()


def test_two_scenarios_in_a_folder_are_destroyed_apart_whatever_became_of_their_files(tmp_path):
    folder = tmp_path / "work"
    with (
        deployed(folder, scenario(), "a.toml") as first,
        deployed(folder, scenario(extra=NETNS), "b.toml") as second,
    ):
        (tmp_path / "copy/.testbed/a.toml").mkdir(parents=True)
        shutil.copy(first.folder / "state.json", tmp_path / "copy/.testbed/a.toml")
        assert cli_json("destroy", "-s", tmp_path / "copy/a.toml") == {"destroyed": False}
        assert_plays(first)

        first.scenario.path.write_text(scenario(extra=NETNS))
        assert "before changing it" in cli("deploy", "-s", first.scenario.path, status=2).stderr
        first.scenario.path.write_text("[broken")
        assert cli_json("status", "-s", first.scenario.path)["ready"]
        assert cli_json("destroy", "-s", first.scenario.path) == {"destroyed": True}
        assert "b.toml" in cli("destroy", "-s", first.scenario.path).stderr
        assert leftovers(first.scenario.path) == []
        assert_plays(second)

        shutil.rmtree(folder / ".testbed")
        cli("destroy", "-s", second.scenario.path)
        assert leftovers(second.scenario.path) == []


@contextmanager
def squatting(monkeypatch, take):
    """Call `take` with the sites, between the first choice of ports and the playbooks."""
    configure = deploying._configure

    def take_first(state, *arguments):
        patch.setattr(deploying, "_configure", configure)
        take(state.sites)
        configure(state, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(deploying, "_configure", take_first)
        yield


class Healthy(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()


def test_ports_that_are_taken_during_a_deploy_are_chosen_again(tmp_path, monkeypatch, capsys):
    """As when two deployments start together. One squatter passes the health check, as the other's would."""
    with scenario_file(tmp_path, scenario()) as path, ExitStack() as squatters:
        taken = []

        def take(sites):
            taken.extend([sites["cache-0"].ports[0], sites["cache-1"].ports[1]])
            server = squatters.enter_context(HTTPServer(("127.0.0.1", taken[0]), Healthy))
            threading.Thread(target=server.serve_forever, daemon=True).start()
            squatters.callback(server.shutdown)
            squatters.enter_context(socket.create_server(("127.0.0.1", taken[1])))

        with squatting(monkeypatch, take):
            deployment = deploy(load_scenario(path))
        assert capsys.readouterr().err.count("Another program took a port") == 1
        assert all(set(taken).isdisjoint(site.ports) for site in State.load(path).sites.values())
        assert_plays(deployment)


def test_a_failed_task_names_host_task_cause_and_log(tmp_path, monkeypatch):
    with scenario_file(tmp_path, scenario()) as path, socket.socket() as squatter:

        def take(sites):
            squatter.bind(("127.0.0.1", sites["cache-1"].ports[1]))
            squatter.listen()

        monkeypatch.setattr(deploying, "_PORT_CHOICES", 1)
        with squatting(monkeypatch, take), pytest.raises(Failure) as failure:
            deploy(load_scenario(path))
        message = str(failure.value)
        assert message.startswith("cache-1 failed at “Start Apache”")
        assert f"could not bind to address 127.0.0.1:{squatter.getsockname()[1]}" in message
        assert "Address already in use" in Path(message.rpartition("The full log is ")[2]).read_text()
        assert_plays(deploy(load_scenario(path)))


def test_a_fixed_port_that_is_taken_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        with scenario_file(
            tmp_path, scenario(extra=f'[provider]\nkind = "local"\nfirst_port = {port}')
        ) as path:
            assert f"another program has port {port}" in cli("deploy", "-s", path, status=2).stderr
            assert leftovers(path) == []


@pytest.mark.parametrize("provider", ["", NETNS], ids=["local", "netns"])
def test_a_dry_run_makes_nothing(tmp_path, provider):
    with scenario_file(tmp_path, scenario(extra=provider)) as path:
        actions = cli_json("deploy", "-s", path, "--dry-run")["actions"]
        assert [action.partition(":")[0] for action in actions[-4:]] == [
            "cache-0",
            "cache-1",
            "edge-0",
            "client-0",
        ]
        assert leftovers(path) == []
        assert "Run `testbed deploy` first" in cli("status", "-s", path, status=2).stderr
