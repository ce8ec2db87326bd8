"""The `ssh` provider, on machines that it did not make."""

import os
import socket
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from optimizer.inputs.errors import InputError
from testbed.deployment import Deployment, deploy, deploying, destroy
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.providers.keys import make_key
from testbed.providers.kinds import provider_for
from testbed.scenario import load_scenario
from testbed.transport.remote import Remote, Unreachable
from tests.support import COMMAND, cli, cli_json
from tests.testbed.deployment.samples import AWKWARD, ORIGIN, assert_plays, get, scenario, services
from tests.testbed.machines import deployed, foreign_machines, leftovers, scenario_file

pytestmark = pytest.mark.heavy


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    with foreign_machines(tmp_path_factory.mktemp("ssh"), 4) as made:
        yield made


@contextmanager
def first_cache(folder, machine, settings):
    """The way to a machine as these settings describe it, with nothing deployed."""
    lists = "".join(f"{role} = [{machine}]\n" for role in ("caches", "edges", "clients"))
    with scenario_file(folder, scenario(extra=f'[provider]\nkind = "ssh"\n{lists}{settings}')) as path:
        state = State(path)
        with state.exclusive():
            yield Remote(state, provider_for(load_scenario(path).provider, state).borrowed()[0])
        path.unlink()


def arrival(remote):
    """The addresses that SSH comes from and goes to."""
    remote.install_agent()
    shown = subprocess.check_output(remote.shell(["echo $SSH_CONNECTION"], []), text=True).split()
    remote.wipe()
    gone = subprocess.run(remote.shell(["echo ran elsewhere"], []), capture_output=True)
    assert (gone.returncode, gone.stdout) == (1, b"")
    return shown[0], shown[2]


def login(machines):
    return f'user = "root"\nidentity_file = "{machines.key}"\n'


def users_known_hosts():
    path = Path.home() / ".ssh" / "known_hosts"
    return path.stat().st_mtime_ns if path.exists() else None


def test_shared_machines_are_used_through_a_jump_host_and_left_as_they_were(tmp_path, machines):
    first, second, third, jump = machines.addresses
    subnet = third.rpartition(".")[0]
    machines.run(2, "ip", "address", "add", f"{subnet}.77/23", "dev", "eth0")
    machines.run(1, "tc", "qdisc", "add", "dev", "eth0", "root", "handle", "1:", "pfifo")
    parent = machines.folder / AWKWARD.replace(":", "")  # which ends a path for Java
    parent.mkdir()
    provider = f'''
        [provider]
        kind = "ssh"
        jump = "{jump}"
        folder = \'\'\'{parent}\'\'\'
        origin = "{third}"
        caches = ["{first}", "{first}", "{second}"]
        edges = [{{host = "{third}", data_address = "{subnet}.77"}}]
        clients = ["{second}"]
        {login(machines)}'''

    def found():
        shown = [
            machines.run(number, *ask) for number in range(4) for ask in (["tc", "qdisc"], ["ss", "-ltnH"])
        ]
        return shown, list(parent.iterdir()), users_known_hosts()

    before = found()
    with deployed(tmp_path, scenario(servers=3, extra=ORIGIN + provider)) as deployment:
        assert deployment.edge_url(0).startswith(f"http://{subnet}.77:")
        assert_plays(deployment)
        assert deployment.throttle([[10, 20]] * 3) == [True, True, False]
        assert machines.run(0, "tc", "class", "show", "dev", "eth0").count("class htb") == 4
        throttle = cli_json("status", cwd=tmp_path)["hosts"][3]["throttle"]
        assert throttle["why_not_tc"] == "eth0 has a qdisc that is not ours (pfifo 1:)"

        client = deployment.hosts("client")[0]
        assert b"5.6" in deployment.remote(client).run([*deployment.jmeter(client), "--version"])
        assert_forwards(tmp_path)

        running = services(deployment)
        path, text = deployment.scenario.path, deployment.scenario.text
        path.write_text(text.replace(f'["{second}"]', f'["typo@{second}"]\nwait_s = 0'))
        with pytest.raises(Failure, match="client-0"):
            deploy(load_scenario(path))
        path.write_text(text)
        Deployment.open(deployment.scenario)
        assert "nothing changed" in cli("deploy", cwd=tmp_path).stderr
        assert services(deployment) == running
        deployment.scenario.path.unlink()
    assert found() == before
    assert leftovers(deployment.scenario.path) == []


def assert_forwards(folder):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [COMMAND, "ssh", "edge-0", "--forward", str(port), "--", "echo up; cat"]
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as tunnel:
        assert tunnel.stdout.readline() == b"up\n"
        assert get(f"http://127.0.0.1:{port}/videos/0/master.m3u8").startswith(b"#EXTM3U")


def test_ssh_config_and_the_agent_are_honoured(tmp_path, machines, monkeypatch):
    (tmp_path / "config").write_text(
        f"Host alias\n HostName {machines.addresses[1]}\n User root\n RemoteCommand top\n"
    )
    monkeypatch.setenv("SSH_AUTH_SOCK", str(tmp_path / "agent"))
    with subprocess.Popen(
        ["ssh-agent", "-D", "-a", os.environ["SSH_AUTH_SOCK"]], stdout=subprocess.PIPE
    ) as agent:
        try:
            agent.stdout.readline()
            subprocess.run(["ssh-add", "-q", machines.key], check=True)
            with first_cache(tmp_path, '"alias"', 'ssh_config = "config"') as remote:
                assert arrival(remote)[1] == machines.addresses[1]
        finally:
            agent.kill()


def test_proxy_command_leads_to_the_jump_host_and_that_to_a_port(tmp_path, machines):
    inside = f"nsenter --net=/proc/{machines.network.member('0')}/ns/net"
    trusting = "-oUserKnownHostsFile=/dev/null -oStrictHostKeyChecking=no"
    hop = f"{inside} ssh -F /dev/null -i {machines.key} {trusting}"
    settings = f'jump = "127.0.0.1"\nproxy_command = "{hop} -W %h:%p root@127.0.0.1"\n{login(machines)}'
    with first_cache(tmp_path, f'{{host = "{machines.addresses[2]}", port = 22}}', settings) as remote:
        assert arrival(remote) == (machines.addresses[0], machines.addresses[2])


def test_a_key_that_works_late_is_waited_for(tmp_path, machines):
    accepted = machines.key.with_name("key.pub")
    late = make_key(tmp_path / "late")
    timer = threading.Timer(0.3, lambda: accepted.write_text(f"{accepted.read_text()}{late}\n"))
    with first_cache(tmp_path, f'"root@{machines.addresses[0]}"', 'identity_file = "late"') as remote:
        with pytest.raises(Unreachable, match="Permission denied"):
            remote.wait(0)
        timer.start()
        remote.wait(60)
        assert arrival(remote)[1] == machines.addresses[0]


def test_a_changed_host_key_is_refused_at_once(tmp_path, machines):
    with first_cache(tmp_path, f'"{machines.addresses[0]}"', login(machines)) as remote:
        pinned = State(tmp_path / "testbed.toml").folder / "known_hosts"
        pinned.write_text(f"{machines.addresses[0]} {make_key(tmp_path / 'other')}\n")
        with pytest.raises(Unreachable, match="HOST IDENTIFICATION HAS CHANGED"):
            remote.wait(1e9)


def test_the_one_host_that_never_accepts_the_key_is_named(tmp_path, machines):
    provider = machines.provider(caches=2, extra="wait_s = 0.5")
    provider = provider.replace(f'"{machines.addresses[1]}"', f'"nobody@{machines.addresses[1]}"')
    with scenario_file(tmp_path, scenario(extra=provider)) as path:
        complaint = cli("deploy", "-s", path, status=1).stderr
        assert "error: cache-1 " in complaint and "Permission denied" in complaint
        assert "cache-0" not in complaint
        assert leftovers(path) == []


def test_destroy_waits_for_a_machine_that_is_down_unless_forced(tmp_path, monkeypatch):
    def fail(*_):
        raise Failure("stopped before Ansible")

    monkeypatch.setattr(deploying, "_configure", fail)
    with (
        foreign_machines(tmp_path, 2) as few,
        scenario_file(tmp_path, scenario(extra=few.provider(2))) as path,
    ):
        with pytest.raises(Failure, match="before Ansible"):
            deploy(load_scenario(path))
        few.network.remove("1")
        # So that the kernel soon finds that nobody is there, and ssh need not time out.
        for command in ("ntable change name arp_cache retrans 50", "neigh flush"):
            subprocess.run(["ip", *command.split(), "dev", few.network.interface], check=True)
        with pytest.raises(Failure, match=r"(?s)cache-1 .*--force"):
            destroy(path)
        assert sorted(folder.name[21:] for folder in few.folder.iterdir()) == ["cache-1", "client-0"]
        assert "may still be there" in cli("destroy", "-s", path, "--force").stderr
        assert leftovers(path) == []
        path.unlink()


@pytest.mark.parametrize(
    ("servers", "extra", "complaint"),
    [
        (3, "", r"provider.caches lists 2, but \[\[servers\]\] asks for 3"),
        (2, ORIGIN, "provider.origin names no machine"),
        (2, 'ssh_config = "absent"', "provider.ssh_config: there is no file"),
    ],
)
def test_a_list_that_does_not_fit_is_refused_before_any_contact(
    tmp_path, machines, servers, extra, complaint
):
    (tmp_path / "testbed.toml").write_text(scenario(servers, extra=machines.provider(caches=2, extra=extra)))
    with pytest.raises(InputError, match=complaint):
        deploy(load_scenario(tmp_path / "testbed.toml"))
    assert leftovers(tmp_path / "testbed.toml") == []
