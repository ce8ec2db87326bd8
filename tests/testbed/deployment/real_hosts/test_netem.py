"""Delay through netem, which takes a real guest's kernel."""

import socket
import time

import pytest

from testbed.deployment import Deployment
from testbed.scenario import load_scenario
from tests.support import cli, cli_json
from tests.testbed.deployment.real_hosts.test_real_guest import deploy, guest_and_scenario

pytestmark = [pytest.mark.slow, pytest.mark.alone, pytest.mark.timeout(3000)]

# Slow links, since an emulated machine's timers are late. A view holds a stream for a second.
SCENARIO = """
code = { n = 3, k = 1 }
playback = { segment_s = 1, startup_s = 0 }
servers = [
    { rate_mbps = 2, streams = 1, network = { delay_ms = 20 } },
    { rate_mbps = 2, streams = 1, network = { delay_ms = 80 } },
    { rate_mbps = 2, streams = 1, network = { delay_ms = 200, jitter_ms = 10 } },
]

[catalog]
bitrates_mbps = [0.5]
size_scale = 1
videos = [{ count = 2, duration_s = 4, rate_per_s = 0.45 }]
"""


def least_connect_s(address):
    times_s = []
    for _ in range(3):
        began = time.monotonic()
        with socket.create_connection(address, 30):
            times_s.append(time.monotonic() - began)
    return min(times_s)


def assert_only_data_is_delayed(guest, path):
    """This process has the edge's address, so only the port tells its SSH from its data."""
    assert "cache-2: delay of 200 ± 10 ms by netem" in cli("status", "-s", path).stdout
    data = Deployment.open(load_scenario(path)).stream_address(2, 0, 0)
    ssh_s, data_s = least_connect_s((guest.address, 22)), least_connect_s(data)
    print(f"Connecting took {ssh_s:.4f} s to SSH, and {data_s:.4f} s to a stream.")
    assert ssh_s < 0.015 and data_s > 0.19


def assert_calibration_finds_the_delays(path):
    fits = cli_json("calibrate", "-s", path)["servers"]
    print([(fit["handshake_s"], fit["round_trip_s"], fit["achieved_mbps"]) for fit in fits])
    assert [fit["handshake_s"] for fit in fits] == pytest.approx([0.02, 0.08, 0.2], rel=0.1)
    # A request also waits for an emulated Apache, which is over a tenth of 20 ms.
    assert 0 < fits[0]["round_trip_s"] - fits[0]["handshake_s"] < 0.01
    assert [fit["round_trip_s"] for fit in fits[1:]] == pytest.approx([0.08, 0.2], rel=0.1)
    assert [fit["achieved_mbps"] for fit in fits] == pytest.approx([2] * 3, rel=0.03)


def assert_destroy_leaves_no_qdisc(guest, path):
    assert "netem" in guest.run("/usr/sbin/tc qdisc")
    cli("destroy", "-s", path)
    left = guest.run("/usr/sbin/tc qdisc")
    assert not [kind for kind in ("htb", "tbf", "netem") if kind in left]


def test_netem_delays_the_streams_and_nothing_else(tmp_path):
    with guest_and_scenario(tmp_path, lambda network: network.resume(), SCENARIO, caches=3) as (guest, path):
        deploy(path)
        assert_only_data_is_delayed(guest, path)
        assert_calibration_finds_the_delays(path)
        assert_destroy_leaves_no_qdisc(guest, path)
