"""Caches on a real Debian guest, with systemd, cloud-init, apt and a power switch."""

import subprocess
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from testbed.deployment import Deployment
from testbed.deployment.shipping import jmeter
from testbed.providers.keys import make_key
from testbed.providers.namespaces import SSHD
from testbed.providers.netns import sshd_settings
from testbed.scenario import load_scenario
from testbed.transport import openssh
from tests.guests import REPOSITORY, guest_network
from tests.guests.network import GATEWAY
from tests.support import COMMAND, cli, cli_json
from tests.testbed.deployment.samples import assert_plays
from tests.testbed.machines import leftovers, scenario_file

pytestmark = [pytest.mark.slow, pytest.mark.timeout(3000)]

# On the guest itself: apt gives up on every source at an address where one has refused it.
DEAD_SOURCE = "http://127.0.0.1:8001/"
# The setting of logind takes effect at the reboot.
USER_DATA = f"""#cloud-config
packages: [hello]
write_files:
  - path: /etc/apt/sources.list.d/dead.list
    content: deb [trusted=yes] {DEAD_SOURCE} ./
  - path: /etc/systemd/logind.conf.d/kill.conf
    content: "[Login]\\nKillUserProcesses=yes\\nUserStopDelaySec=0\\n"
"""
# Slow links, since an emulated machine's timers are late.
SCENARIO = """
code = { n = 2, k = 1 }
playback = { segment_s = 4, startup_s = 1 }
servers = [{ count = 2, rate_mbps = 0.4, streams = 1 }]

[catalog]
bitrates_mbps = [0.1]
size_scale = 1
videos = [{ count = 2, duration_s = 12, rate_per_s = 0.1 }]
"""


@contextmanager
def guest_and_scenario(folder, start, text=SCENARIO, caches=2):
    """Gives a guest, and a scenario with its caches there. The edge and the client are not emulated."""
    jmeter.locate()
    (folder / "gateway").mkdir()
    settings = [f"-o{line}" for line in sshd_settings(folder / "gateway")]
    with guest_network(folder) as network:
        (folder / "gateway/key.pub").write_text(make_key(network.key))
        guest, gateway = start(network), SimpleNamespace(login=f"root@{GATEWAY}")
        extra = 'wait_s = 1200\nfolder = "/var/tmp"'
        provider = network.provider([guest] * caches, [gateway], [gateway], extra=extra)
        with subprocess.Popen([SSHD, "-D", "-f/dev/null", f"-oListenAddress={GATEWAY}", *settings]) as sshd:
            try:
                with scenario_file(folder, text + provider) as path:
                    yield guest, path
            finally:
                sshd.kill()


def deploy(path, status=0):
    said = cli("deploy", "-s", path, status=status, timeout=2400).stderr
    print(said)
    return said


def troubles(path):
    return [host["trouble"] for host in cli_json("status", "-s", path)["hosts"] if host["trouble"]]


@pytest.mark.alone
def test_from_first_boot_through_a_reboot_to_destroy(tmp_path):
    with guest_and_scenario(tmp_path, lambda network: network.boot(USER_DATA)) as (guest, path):
        assert f"Failed to fetch {DEAD_SOURCE}" in deploy(path)
        assert guest.run("cloud-init status").split() == ["status:", "done"]
        assert "Hello" in guest.run("hello")
        run = ["--lambda", 0.2, "--views", 10, "--speedup", 1, "--client", "builtin"]
        [point] = cli_json("run", "-s", path, *run, "--out", tmp_path / "run", timeout=900)
        print(point)
        caches = [host["throttle"] for host in cli_json("status", "-s", path)["hosts"][:2]]
        assert [cache["by"] for cache in caches] == ["tc", "tc"]
        assert sum(each["bytes"] for cache in caches for each in cache["classes"]) > 10 * 150_000

        guest.reboot()
        guest.wait("test -e /run/cloud-init/result.json")
        assert troubles(path) == ["its service is not running"] * 2
        deploy(path)
        guest.run("setsid sleep 4321 </dev/null >/dev/null 2>&1 &")
        deployment = Deployment.open(load_scenario(path))
        openssh.disconnect(deployment.state)
        guest.wait("! grep -qas '^sleep.4321' /proc/[0-9]*/cmdline")  # a logout does kill here
        time.sleep(5)
        assert troubles(path) == []
        assert_plays(deployment)

        cli("destroy", "-s", path)
        assert leftovers(path) == []
        left = guest.run("ls /var/tmp; cat /proc/[0-9]*/comm 2>/dev/null; /usr/sbin/tc qdisc")
        assert not [sign for sign in ("testbed-", "apache2", "htb") if sign in left]
    assert point["valid"], point["warnings"]


def test_no_way_out_is_explained_and_a_power_cut_in_the_install_is_mended(tmp_path):
    with guest_and_scenario(tmp_path, lambda network: network.resume()) as (guest, path):
        guest.run(f"echo 'Acquire::http::Proxy \"{DEAD_SOURCE}\";' > /etc/apt/apt.conf.d/99cut", root=True)
        said = deploy(path, status=1)
        assert "Connection refused" in said and "it needs apache2-bin. Give it a way out" in said

        # Unlike a source that does not answer, one that is gone makes `apt-get update` fail.
        gone = f"echo 'deb {REPOSITORY}gone old main' > /etc/apt/sources.list.d/gone.list"
        guest.run(f"rm /etc/apt/apt.conf.d/99cut; {gone}", root=True)
        with subprocess.Popen([COMMAND, "deploy", "-s", path], stderr=subprocess.PIPE, text=True) as cut:
            unpacking = "grep -qs 'Package: apache2-bin' /var/lib/dpkg/updates/*"
            guest.run(f"until {unpacking}; do sleep 0.2; done; kill -STOP $(pidof dpkg); sync", root=True)
            guest.cut_power()
            assert "cache-0 was lost at “Install the missing packages”" in cut.stderr.read()
        guest.power_on().wait()
        assert "dpkg was interrupted" in guest.run("apt-get check 2>&1 || true", root=True)

        assert "does not have a Release file" in deploy(path)
        assert guest.run("dpkg --audit", root=True) == ""
        assert_plays(Deployment.open(load_scenario(path)))
