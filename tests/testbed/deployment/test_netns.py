"""One deployment on `netns`: real SSH, and real tc."""

import json
import socket
from contextlib import closing
from pathlib import Path

import pytest

from testbed.deployment import deploy
from testbed.deployment.state import State
from testbed.providers.namespaces import NamespaceNetwork
from tests.awake import cores_awake
from tests.support import cli, cli_json
from tests.testbed.deployment.samples import AWKWARD, ORIGIN, ask, assert_plays, connect, scenario
from tests.testbed.machines import NETNS, deployed, leftovers

pytestmark = pytest.mark.alone

FRAME_PER_PAYLOAD = 1514 / 1448
RATES_MBPS = [20, 60, 150, 0]


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    text = scenario(streams=4, duration_s=400, extra=f"{ORIGIN}[edges]\ncount = 2\n{NETNS}")
    with deployed(tmp_path_factory.mktemp("netns") / AWKWARD, text) as made:
        yield made
    assert leftovers(made.scenario.path) == []


def pull(deployment, edge, streams, windows=11):
    """Download on these streams of cache-0 at once, from an edge's host."""
    packs = deployment.content.packs(0)
    largest = max(packs, key=lambda name: packs[name].stat().st_size)
    ends = [deployment.stream_address(0, edge, stream) for stream in streams]
    argv = ["python3", "-", ends[0][0], f"/chunks/{largest}", str(windows), *(str(port) for _, port in ends)]
    program = Path(__file__).with_name("pull.py").read_bytes()
    with cores_awake():
        return json.loads(deployment.remote(deployment.hosts("edge")[edge]).run(argv, program))


def on_cache(deployment, command):
    return (
        deployment.remote(deployment.hosts("cache")[0])
        .run(["sh", "-c", f"PATH=$PATH:/usr/sbin; {command}"])
        .decode()
    )


def status(deployment):
    return {host["name"]: host for host in cli_json("status", "-s", deployment.scenario.path)["hosts"]}


def test_videos_play_from_the_controller(deployment):
    assert_plays(deployment, edge=0)
    assert_plays(deployment, edge=1)


def test_caches_filled_through_the_origins_classes(deployment):
    classes = status(deployment)["origin"]["throttle"]["classes"]
    assert [each["rate_mbps"] for each in classes] == [200, 200]
    for server, each in enumerate(classes):
        size = sum(path.stat().st_size for path in deployment.content.packs(server).values())
        assert each["bytes"] == pytest.approx(size * FRAME_PER_PAYLOAD, rel=0.05)


@pytest.mark.parametrize(("mtu", "largest_packet"), [(1400, 65536), (1500, 16000)])
def test_each_class_gives_its_payload_rate_and_counts_its_bytes(deployment, mtu, largest_packet):
    on_cache(deployment, f"ip link set eth0 mtu {mtu} gso_max_size {largest_packet}")
    assert deployment.throttle([RATES_MBPS] * 2) == [True, True]
    before = deployment.shaped_bytes()
    assert set(before) == {
        (server, edge, stream) for server in (0, 1) for edge in (0, 1) for stream in (0, 1, 2)
    }

    pulled = pull(deployment, 1, [0, 1, 2])
    after = deployment.shaped_bytes()
    assert [each["mbps"] for each in pulled] == pytest.approx(RATES_MBPS[:3], rel=0.03)
    for stream, each in enumerate(pulled):
        counted = after[0, 1, stream] - before[0, 1, stream]
        assert counted == pytest.approx(each["bytes"] * (mtu + 14) / (mtu - 52), rel=0.1)
        assert after[0, 0, stream] - before[0, 0, stream] < 2000
    assert not any(each["dropped"] for each in status(deployment)["cache-0"]["throttle"]["classes"])


def test_a_slow_down_changes_the_rate(deployment):
    deployment.throttle([RATES_MBPS] * 2)
    deployment.throttle_server(0, [rate / 2 for rate in RATES_MBPS])
    assert pull(deployment, 0, [1])[0]["mbps"] == pytest.approx(30, rel=0.03)


def test_throttling_again_keeps_connections_and_leaves_other_traffic_unshaped(deployment):
    name, source = next(iter(deployment.content.packs(0).items()))
    with closing(connect(deployment)) as from_the_controller:
        for rates_mbps in ([0.001] * 4, [0, 0, 0, 5], [0] * 4):
            deployment.throttle([rates_mbps] * 2)
            assert ask(from_the_controller, f"/chunks/{name}") == (200, source.read_bytes())
            assert on_cache(deployment, "tc class show dev eth0").count("class htb") == 2 * sum(
                map(bool, rates_mbps)
            )


def test_a_filter_that_matches_nothing_shows_as_no_bytes(deployment):
    deployment.throttle([RATES_MBPS] * 2)
    major = on_cache(deployment, "tc qdisc show dev eth0 root").split()[2]
    on_cache(deployment, f"tc filter del dev eth0 parent {major}")
    before = deployment.shaped_bytes()
    assert pull(deployment, 0, [0], windows=1)[0]["bytes"] > 0
    assert deployment.shaped_bytes() == before


def test_a_cleared_interface_is_noticed_and_shaped_again(deployment):
    deployment.throttle([RATES_MBPS] * 2)
    on_cache(deployment, "tc qdisc del dev eth0 root")
    assert status(deployment)["cache-0"]["trouble"] == "its tc classes are gone"
    deployment.throttle([RATES_MBPS] * 2)
    assert status(deployment)["cache-0"]["healthy"]


def test_ssh_reaches_the_namespace(deployment):
    shown = cli("ssh", "-s", deployment.scenario.path, "edge-1", "--", "echo $SSH_CONNECTION").stdout
    assert shown.split()[2:] == [deployment.hosts("edge")[1].address, "22"]


def test_a_lost_host_is_replaced_at_its_address_and_pinned_anew(deployment):
    state = State.load(deployment.scenario.path)
    NamespaceNetwork(state.id, state.folder).remove("cache-1")
    again = deploy(deployment.scenario, replace=["client-0"])
    assert again.hosts("client") != deployment.hosts("client") and again.hosts("edge") == deployment.hosts(
        "edge"
    )
    old, new = deployment.hosts("cache")[1], again.hosts("cache")[1]
    assert old.address == new.address and old.access.machine_id != new.access.machine_id
    assert new.access.machine_id in (again.folder / "known_hosts").read_text()
    socket.create_connection(again.stream_address(1, 0, 0), timeout=10).close()
    assert_plays(again)
