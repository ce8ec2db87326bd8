"""The install path, on a Debian that has only sshd, sudo and Python. It downloads several hundred MB."""

import fcntl
import json
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import pytest

from testbed.deployment import Deployment
from testbed.hosts.agent import TAG, processes
from testbed.providers.keys import make_key
from testbed.scenario import load_scenario
from tests.support import cli, cli_json
from tests.testbed.deployment.samples import ORIGIN, assert_plays, scenario
from tests.testbed.machines import scenario_file

LOCKED_AT_MOST_S = 300


@contextmanager
def bare_host(root, suite, public_key):
    """Its mounts and processes are private. It shares this machine's network, to reach the packages."""
    user = 'chroot "$1" useradd --create-home --uid 61234 --password "*" guest'
    build = [
        "mmdebstrap",
        "--variant=apt",
        "--include=openssh-server,sudo,python3",
        f"--customize-hook={user}",
    ]
    subprocess.run(["unshare", "--mount", *build, suite, root], check=True)
    (root / "etc/sudoers.d/guest").write_text("guest ALL=(ALL) NOPASSWD: ALL\n")
    (root / "etc/ssh/guest.pub").write_text(public_key)
    (root / "run/sshd").mkdir(exist_ok=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    isolate = ["unshare", "--pid", "--kill-child", f"--root={root}", "--mount-proc"]
    sshd = [
        "/usr/sbin/sshd",
        "-D",
        f"-oListenAddress=127.0.0.1:{port}",
        "-oAuthorizedKeysFile=/etc/ssh/guest.pub",
    ]
    tag = f"bare-host-{port}"
    with subprocess.Popen([*isolate, *sshd], env={"PATH": "/usr/sbin:/usr/bin", TAG: tag}):
        try:
            yield port
        finally:
            processes.end_tagged(tag)


def hold_apt_locks(root, project):
    """As first-boot upgrades do, until Ansible has met them, however long it takes to get there."""
    locks = [(root / name).open("w") for name in ("var/lib/dpkg/lock-frontend", "var/lib/apt/lists/lock")]
    for lock in locks:
        fcntl.lockf(lock, fcntl.LOCK_EX)

    def release_once_met():
        for _ in range(LOCKED_AT_MOST_S):
            time.sleep(1)
            if any("RETRYING" in log.read_text() for log in project.glob(".testbed/*/ansible.log")):
                break
        for lock in locks:
            lock.close()

    threading.Thread(target=release_once_met, daemon=True).start()


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("suite", ["bookworm", "trixie"])
def test_a_bare_debian_becomes_every_role(tmp_path, suite):
    root = tmp_path / "root"
    with bare_host(root, suite, make_key(tmp_path / "key")) as port:
        machine = f'{{host = "guest@127.0.0.1", port = {port}}}'
        provider = f"""
            [provider]
            kind = "ssh"
            identity_file = {json.dumps(str(tmp_path / "key"))}
            origin = {machine}
            caches = [{machine}, {machine}]
            edges = [{machine}]
            clients = [{machine}]
        """
        assert not any((root / path).exists() for path in ("usr/sbin/apache2", "usr/bin/java", "usr/sbin/tc"))
        with scenario_file(tmp_path, scenario(extra=ORIGIN + provider)) as path:
            hold_apt_locks(root, tmp_path)
            assert all(host["healthy"] for host in cli_json("deploy", "-s", path, timeout=1500)["hosts"])
            deployment = Deployment.open(load_scenario(path))
            assert "RETRYING" in (deployment.folder / "ansible.log").read_text()
            assert_plays(deployment)
            assert "nothing changed" in cli("deploy", "-s", path).stderr
            run = [
                "--lambda",
                0.2,
                "--views",
                10,
                "--speedup",
                5,
                "--client",
                "jmeter",
                "--out",
                tmp_path / "run",
            ]
            [point] = cli_json("run", "-s", path, *run)
            assert (point["views"], point["failed_views"]) == (10, 0)
        assert not list((root / "home/guest").glob("testbed-*"))
        assert not (root / "etc/apache2/apache2.conf").exists()
