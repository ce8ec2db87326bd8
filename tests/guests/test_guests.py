"""The guests themselves: what other tests take for granted of them."""

import subprocess
import time

import pytest

from tests.guests import guest_network


@pytest.mark.slow
@pytest.mark.timeout(3000)
def test_copies_of_a_snapshot_are_separate_machines_with_no_way_out(tmp_path):
    with guest_network(tmp_path) as network:
        one, other = network.resume(), network.resume()
        routes = subprocess.run(["ip", "route"], capture_output=True, text=True).stdout
        assert [line.split()[0] for line in routes.splitlines()] == ["10.77.0.0/24"]
        assert "default" not in one.run("ip route")
        assert abs(float(one.run("date +%s")) - time.time()) < 120
        assert "1 received" in one.run(f"ping -c1 -W30 {other.address}")

        one.run("echo kept > note && sync")
        assert other.run("test -e note", check=False).returncode == 1
        other.cut_power()
        one.cut_power()
        assert one.power_on().wait().run("cat note") == "kept\n"
