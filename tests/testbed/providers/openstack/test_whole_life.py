"""From clouds.yaml to a measured point and back, through the command line and as an ordinary member."""

import json
import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from testbed.deployment.state import State
from testbed.providers.keys import make_key
from testbed.transport import openssh
from tests import support
from tests.lowest import write_lowest_pins
from tests.support import cli, cli_json
from tests.testbed.experiment.scenarios import run_points
from tests.testbed.machines import leftovers, scenario_file
from tests.testbed.providers.openstack.project import SCENARIO, way_in

# One process for all the commands, as the client takes seconds to start.
_CLIENT = """
import contextlib, io, json, sys
from openstackclient.shell import main
outputs = []
for arguments in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*arguments, "-f", "value"]) == 0
    outputs.append(output.getvalue())
print(json.dumps(outputs))
"""


def listed_by_client(notes):
    """How many resources each `openstack` command in the status shows, by kind."""
    lines = [line.strip().partition(" | grep ") for line in notes if line.strip().startswith("openstack ")]
    commands = [shlex.split(command)[1:] for command, _, _ in lines]
    python = Path(support.COMMAND).with_name("python")
    outputs = subprocess.check_output([python, "-c", _CLIENT], input=json.dumps(commands), text=True)
    return {
        re.search(r"RegionOne (.*) list", command)[1]: sum(word in row for row in output.splitlines())
        for (command, _, word), output in zip(lines, json.loads(outputs), strict=True)
    }


def make_look_alikes(project, tag, key):
    """The names that the deployment will use, a tag that starts as its does, and a spare floating IP."""
    network, compute = project.api.network, project.api.compute
    theirs = project.add_network(f"{tag}-network", "10.9.0.0/24")
    network.set_tags(theirs, [f"{tag}0", "testbed"])
    network.create_router(name=f"{tag}-router")
    network.create_port(name=f"{tag}-edge-0", network_id=theirs.id)
    for _ in range(2):
        network.create_security_group(name=f"{tag}-hosts", description=f"Made by testbed for {tag}0: hosts")
    network.create_ip(floating_network_id=network.find_network("public").id)
    compute.create_keypair(name=f"{tag}-key", public_key=key)
    server = compute.create_server(
        name=f"{tag}-cache-0",
        image_id=project.api.image.find_image("debian-12").id,
        flavor_id=compute.find_flavor("tiny").id,
        networks=[{"uuid": theirs.id}],
        tags=[f"{tag}0"],
    )
    compute.wait_for_server(server, interval=0.2)


def assert_no_secrets(folder, password):
    files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert {"state.json", "inventory.yml", "ansible.log", "point.json"} <= {path.name for path in files}
    for path, content in files.items():
        assert password.encode() not in content, path
        assert not re.search(rb"gAAAAA[\w-]{100}", content), f"{path} holds a token"
    keys = [path for path, content in files.items() if b"PRIVATE KEY" in content]
    assert [stat.S_IMODE(path.stat().st_mode) for path in keys] == [0o600]


def install_lowest_versions(folder):
    """Gives the `testbed` command of a new environment."""
    uv = Path(sys.executable).with_name("uv")
    subprocess.run([uv, "venv", "-q", "--python", "3.11", folder], check=True)
    install = [uv, "pip", "install", "-q", "--compile-bytecode", "--python", folder]
    pins = write_lowest_pins(folder / "lowest.txt")
    subprocess.run([*install, "-c", pins, f"{support.ROOT}[openstack-cli]"], check=True)
    return str(folder / "bin" / "testbed")


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("versions", ["locked", pytest.param("lowest", marks=pytest.mark.slow)])
def test_deploy_run_and_destroy_beside_look_alikes(project, tmp_path, monkeypatch, versions):
    if versions == "lowest":
        monkeypatch.setattr(support, "COMMAND", install_lowest_versions(tmp_path / "env"))
    folder, password = project.folder, project.lab.auth(project.name)["password"]
    monkeypatch.setenv("OS_PASSWORD", password)  # which the programs that testbed starts could inherit
    with scenario_file(folder, SCENARIO + way_in(project.lab)) as path:
        actions = cli_json("deploy", "--dry-run", cwd=folder)["actions"]
        assert os.listdir(folder) == [path.name]
        make_look_alikes(project, actions[-2].removeprefix("tag: "), make_key(tmp_path / "their-key"))
        before = project.contents()

        deployed = cli("deploy", "--json", cwd=folder, timeout=900)
        status = json.loads(deployed.stdout)
        healthy = {host["name"]: host["healthy"] for host in status["hosts"]}
        assert healthy == dict.fromkeys(["cache-0", "cache-1", "edge-0", "client-0"], True)
        shared = dict.fromkeys(["floating ip", "router", "subnet", "network", "security group"], 1)
        ours = {"server": 4, "port": 4, **shared, "server group": 0, "keypair": 1}
        assert listed_by_client(status["notes"]) == ours

        (point,) = run_points(path, folder, "--lambda 0.3 --views 12 --warmup 0 --speedup 2")
        assert point["valid"], point["warnings"]
        assert (point["client"], point["views"], point["failed_views"]) == ("jmeter", 12, 0)
        assert point["replay_s"] > 0
        assert point["measured_s"] == pytest.approx(point["replay_s"], rel=0.1, abs=0.2)

        (folder / "messages.txt").write_text(deployed.stdout + deployed.stderr)
        assert_no_secrets(folder, password)

        shutil.rmtree(folder / ".testbed")
        cli("destroy", cwd=folder)
        assert listed_by_client(status["notes"]) == dict.fromkeys(ours, 0)
        assert project.contents() == before
        assert not leftovers(path)


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_a_sweep_on_14_vms_that_starts_with_no_shared_connection(project):
    """The jump host's sshd starts to refuse at ten logins under way."""
    project.admin.compute.update_quota_set(project.id, instances=14)
    text = SCENARIO.replace("count = 2", "count = 12") + way_in(project.lab)
    with scenario_file(project.folder, text) as path:
        hosts = cli_json("deploy", cwd=project.folder, timeout=1200)["hosts"]
        assert [host["healthy"] for host in hosts] == [True] * 14
        state = State.load(path)
        openssh.disconnect(state)
        assert not list(state.scratch().glob("ssh-*"))

        flags = "--lambda 0.3,0.5 --policy uniform --views 12 --warmup 0 --speedup 2 --client builtin"
        done = cli("run", *flags.split(), "--json", cwd=project.folder)

        points = json.loads(done.stdout)
        assert [(point["valid"], point["views"]) for point in points] == [(True, 12)] * 2, done.stderr
        assert "holds 14 VMs with 14 vCPUs and 28 GB of memory" in done.stderr
    assert not project.contents()


def test_a_wrong_password_is_one_line_and_leaves_no_state(project):
    project.write_clouds(auth=project.lab.auth(project.name) | {"password": "hunter2"})
    (project.folder / "testbed.toml").write_text(SCENARIO)

    stderr = cli("deploy", cwd=project.folder, status=2).stderr

    assert stderr.splitlines()[-1].startswith("error: OpenStack could not sign in with cloud 'lab'")
    assert stderr.count("401") == 1
    assert os.listdir(project.folder) == ["testbed.toml"]
