"""From clouds.yaml to a measured point and back, through the command line and as an ordinary member."""

import json
import os
import re
import shlex
import shutil
import stat
import subprocess
import sys

import pytest

from testbed.providers.keys import make_key
from tests.support import cli, cli_json
from tests.testbed.experiment.scenarios import run_points
from tests.testbed.machines import leftovers, scenario_file

SCENARIO = """
format = 1
seed = 1
code = {n = 2, k = 2}
playback = {segment_s = 2, startup_s = 1}
catalog = {bitrates_mbps = [1.5], videos = [{duration_s = 8, rate_per_s = 0.3}]}
servers = [{count = 2, rate_mbps = 4, streams = 1}]

[provider]
kind = "openstack"
cloud = "lab"
image = "debian-12"
external_network = "public"
"""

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
    outputs = subprocess.check_output([sys.executable, "-c", _CLIENT], input=json.dumps(commands), text=True)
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


@pytest.mark.timeout(1200)
def test_deploy_run_and_destroy_beside_look_alikes(project, tmp_path, monkeypatch):
    folder, password = project.folder, project.lab.auth(project.name)["password"]
    monkeypatch.setenv("OS_PASSWORD", password)  # which the programs that testbed starts could inherit
    way_in = f"floating_ip = true\nproxy_command = {json.dumps(project.lab.proxy_command)}\n"
    with scenario_file(folder, SCENARIO + way_in) as path:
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


def test_a_wrong_password_is_one_line_and_leaves_no_state(project):
    project.write_clouds(auth=project.lab.auth(project.name) | {"password": "hunter2"})
    (project.folder / "testbed.toml").write_text(SCENARIO)

    stderr = cli("deploy", cwd=project.folder, status=2).stderr

    assert stderr.splitlines()[-1].startswith("error: OpenStack could not sign in with cloud 'lab'")
    assert stderr.count("401") == 1
    assert os.listdir(project.folder) == ["testbed.toml"]
