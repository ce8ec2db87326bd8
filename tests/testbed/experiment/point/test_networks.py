"""Networks that are not ideal, with no netem: the edge delays, tc follows traces and nftables drops."""

import json
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import testbed
from analysis import write_report
from optimizer import InputError
from testbed.deployment import destroy
from tests.support import COMMAND, cli, cli_json
from tests.testbed.experiment.scenarios import assert_matches_replay, wait_for
from tests.testbed.machines import NETNS, deployed, foreign_machines, leftovers, scenario_file

pytestmark = pytest.mark.alone

ROUTINGS = ["plan", "least-work", "deadline"]
# A view holds a stream for half a second, beside its round trip. With no allowance, every view stalls.
SCENARIO = """
code = {{ n = 3, k = 2 }}
playback = {{ segment_s = 1, startup_s = 0 }}
servers = [{servers}]

[catalog]
bitrates_mbps = [1]
size_scale = 1
videos = [{{ count = 2, duration_s = 8, rate_per_s = 0.5 }}]
"""


def scenario(*networks):
    """One network for all three servers, or one for each."""
    entry = "{{ count = {}, rate_mbps = 8, streams = 1, network = {{ {} }} }}"
    return SCENARIO.format(servers=", ".join(entry.format(3 // len(networks), each) for each in networks))


def write_halving_trace(folder):
    periods = [{"duration_ms": 4000, "bandwidth_kbps": kbps, "latency_ms": 0} for kbps in (8000, 4000)]
    (folder / "halves.json").write_text(json.dumps(periods))
    return 'trace = "halves.json"'


def play(path, out, **flags):
    usual = {"policies": ["uniform"], "warmup": 0, "client": "builtin", "views": 30, "speedup": 4}
    testbed.run(path, out=out, **usual | flags)
    return [json.loads(file.read_text()) | {"dir": file.parent} for file in sorted(out.glob("*/point.json"))]


def calibrated(point):
    return json.loads(Path(point["dir"], "calibration.json").read_text())["servers"]


def assert_streams_keep_to_the_plan(point):
    streams = pd.read_csv(Path(point["dir"], "streams.csv"))
    print((streams["achieved_mbps"] / streams["planned_mbps"]).round(4).tolist())
    assert list(streams["achieved_mbps"]) == pytest.approx(list(streams["planned_mbps"]), rel=0.03)


def ours_on(machines):
    """The qdiscs and rules that these machines did not start with."""
    shown = [
        machines.run(number, *command)
        for number in range(len(machines.addresses))
        for command in (["tc", "qdisc"], ["nft", "list", "ruleset"])
    ]
    return [line for text in shown for line in text.splitlines() if "noqueue" not in line]


def test_the_edge_delays_each_server_as_set_and_calibration_finds_it(tmp_path):
    text = scenario("delay_ms = 20", "delay_ms = 80", "delay_ms = 200")
    with deployed(tmp_path, text) as deployment:
        (point,) = play(deployment.scenario.path, tmp_path / "run", views=12, speedup=5)
    fits = calibrated(point)
    print([(fit["round_trip_s"], fit["latency_s"], fit["rate_mbps"]) for fit in fits])
    assert [fit["round_trip_s"] for fit in fits] == pytest.approx([0.02, 0.08, 0.2], rel=0.1)
    assert [fit["handshake_s"] for fit in fits] == [None] * 3  # TCP never feels this delay
    assert max(fit["latency_s"] for fit in fits) < 0.005
    assert [network["delay_by"] for network in point["networks"]] == ["edge"] * 3
    assert_matches_replay(point)
    assert_streams_keep_to_the_plan(point)


def test_nftables_drops_packets_but_not_where_tc_cant_shape_and_destroy_leaves_no_rule(tmp_path):
    """A fourth server, which holds no video, has someone else's qdisc."""
    text = scenario("loss_percent = 1").replace("} }]", "} }, { rate_mbps = 8, streams = 1 }]")
    text = text.replace("duration_s = 8", "duration_s = 8, placement = [0, 1, 2]")
    with foreign_machines(tmp_path / "machines", 3) as machines:
        cache, edge, unshaped = machines.addresses
        machines.run(2, "tc", "qdisc", "add", "dev", "eth0", "root", "handle", "1:", "pfifo")
        before = ours_on(machines)
        provider = machines.provider(0, 0, 0).replace("caches = []", f"caches = {[cache] * 3 + [unshaped]}")
        provider = provider.replace("= []", f"= {[edge]}")
        with deployed(tmp_path, text + provider) as deployment:
            path = deployment.scenario.path
            with pytest.raises(InputError, match=r"loss_percent = 2 needs a kernel.*cache-3 has none"):
                play(path, tmp_path / "refused", vary={"servers.1.network.loss_percent": [0, 2]})
            assert not (tmp_path / "refused").exists(), "a point was begun before the refusal"
            (point,) = play(path, tmp_path / "run", views=6, rates=[1])
            assert any("drop" in line for line in ours_on(machines))
        assert ours_on(machines) == before
    assert (point["valid"], point["failed_views"]) == (True, 0), point["warnings"]
    assert {network["loss_by"] for network in point["networks"]} <= {"nftables", "netem"}
    dropped, packets = (
        sum(each[key] for each in point["networks"]) for key in ("dropped_packets", "packets")
    )
    print(dropped, packets)
    assert 0.004 < dropped / packets < 0.02


def test_loss_is_refused_where_no_kernel_shapes_the_link(tmp_path):
    refusal = r'servers\[0\].network.loss_percent = 1 needs a kernel.*provider.kind is "local"'
    with scenario_file(tmp_path, scenario("loss_percent = 1")) as path:
        with pytest.raises(InputError, match=refusal):
            testbed.deploy(path)
        assert leftovers(path) == []


@pytest.mark.slow
@pytest.mark.parametrize("provider", ["", NETNS], ids=["local", "netns"])
def test_each_routing_matches_its_replay_under_delay_and_under_a_trace(tmp_path, provider):
    write_halving_trace(tmp_path)
    networks = [{"delay_ms": 80}, {"trace": "halves.json"}]
    with deployed(tmp_path, scenario("") + provider) as deployment:
        path, stamps = deployment.scenario.path, deployment.state.record.stamps
        points = play(
            path, tmp_path / "run", routings=ROUTINGS, vary={"servers.network": networks}, speedup=6
        )
        assert cli_json("status", "-s", path)["networks"] == []
        deployment.state.read()
        assert deployment.state.record.stamps == stamps
    assert len(points) == 6
    for point in points:
        (network, *_) = point["networks"]
        print(network)
        assert_matches_replay(point)
        if network["trace"]:
            assert network["trace_by"] == ("tc" if provider else "edge")
            assert [point[key] for key in ("estimate_s", "bound_s", "max_load", "steady_s")] == [None] * 4
        else:
            assert_streams_keep_to_the_plan(point)


@pytest.mark.slow
def test_deadline_routing_carries_as_much_at_80_ms_as_with_no_delay(tmp_path):
    """All views come at once, so the last one's end shows what the links carry. A chunk takes 63 ms."""
    (tmp_path / "crowd.csv").write_text("start_s\n" + "0\n" * 30)
    flags = {"arrivals": tmp_path / "crowd.csv", "views": None, "warmup": None, "routings": ["deadline"]}
    with deployed(tmp_path, scenario("")) as deployment:
        points = play(
            deployment.scenario.path, tmp_path / "run", vary={"servers.network.delay_ms": [0, 80]}, **flags
        )
    carried_mbps = {}
    for point in points:
        segments = pd.read_csv(point["dir"] / "segments.csv")
        carried_mbps[bool(point["networks"])] = segments["duration_s"].sum() / segments["done_s"].max()
        assert_matches_replay(point)
    print(carried_mbps)
    assert carried_mbps[True] > 0.9 * carried_mbps[False] > 0.8 * 24


@pytest.mark.slow
def test_loss_is_shown_and_reported_and_a_killed_run_leaves_nothing_after_destroy(tmp_path):
    with foreign_machines(tmp_path / "machines", 5) as machines:
        text = scenario("loss_percent = 1", "loss_percent = 1", write_halving_trace(tmp_path))
        with deployed(tmp_path, text + machines.provider(3)) as deployment:
            path = deployment.scenario.path
            assert "cache-0, cache-1: loss of 1% by n" in cli("status", "-s", path).stdout
            (point,) = play(path, tmp_path / "run", views=8, speedup=1)
            assert (point["valid"], point["failed_views"]) == (True, 0), point["warnings"]
            page = write_report(tmp_path / "run").read_text()
            assert "packets dropped" in page and "measured stall is this far from the replay" in page

            flags = "--policy uniform --views 500 --speedup 1 --client builtin"
            with subprocess.Popen([COMMAND, "run", "-s", path, *flags.split()], cwd=tmp_path) as run:
                wait_for(lambda: " rate 41" in machines.run(2, "tc", "class", "show", "dev", "eth0"))
                run.kill()
            wait_for(lambda: " rate 83" in machines.run(2, "tc", "class", "show", "dev", "eth0"))
            assert ours_on(machines)
            destroy(path)
            assert ours_on(machines) == leftovers(path) == []
