"""A cloud's whole life on real guests: Nova boots Debian under emulation, and cloud-init sets it up."""

import json
import time

import pytest

from tests.guests.image import image
from tests.support import cli, cli_json
from tests.testbed.machines import leftovers, scenario_file
from tests.testbed.providers.openstack.project import Project, lab_as_only_cloud, way_in

# One cache, one edge and one client. Emulated guests are slow, so the link is too.
# Shrunken, a view of three segments would be too few packets for tc to time.
SCENARIO = """
format = 1
seed = 1
code = {n = 1, k = 1}
playback = {segment_s = 4, startup_s = 1}
catalog = {bitrates_mbps = [0.3], size_scale = 1, videos = [{duration_s = 12, rate_per_s = 0.1}]}
servers = [{rate_mbps = 0.8, streams = 1}]

[provider]
kind = "openstack"
cloud = "lab"
image = "debian-12"
external_network = "public"
boot_timeout_s = 1200
metadata = {owner = "tests"}
user_data = '''
#cloud-config
write_files: [{path: /etc/greeting, content: hello}]
'''
"""


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.timeout(3600)
def test_deploy_run_and_destroy_on_guests_that_nova_boots(tmp_path, monkeypatch):
    with lab_as_only_cloud(image()) as lab:
        project = Project(lab, tmp_path)
        monkeypatch.setenv("OS_CLIENT_CONFIG_FILE", str(project.clouds_file))
        seconds = {}

        def testbed(command, *arguments):
            began = time.monotonic()
            result = cli_json(command, *arguments, cwd=project.folder, timeout=2400)
            seconds[command] = round(time.monotonic() - began)
            print(command, seconds[command], "s:", json.dumps(result), flush=True)
            return result

        with scenario_file(project.folder, SCENARIO + way_in(lab)) as path:
            hosts = {host["name"]: host for host in testbed("deploy")["hosts"]}
            assert [host["healthy"] for host in hosts.values()] == [True] * 3
            assert hosts["cache-0"]["throttle"]["by"] == "tc"
            first_boot = "cloud-init status --wait >/dev/null && cat /etc/greeting"
            assert cli("ssh", "cache-0", "--", first_boot, cwd=project.folder).stdout == "hello"

            # Under emulation, JMeter takes minutes to start.
            flags = "--lambda 0.1 --policy uniform --views 10 --warmup 0 --speedup 1 --client builtin"
            (point,) = testbed("run", *flags.split())

            assert testbed("destroy") == {"destroyed": True}
            assert not project.contents()
            assert not leftovers(path)

    assert (point["client"], point["views"], point["failed_views"]) == ("builtin", 10, 0)
    assert point["valid"], point["warnings"]
    assert point["measured_s"] == pytest.approx(point["replay_s"], rel=0.1, abs=0.3)
