"""How the edge's fetching follows a player, and what it does to a server's streams. The videos are filler."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from optimizer.schedule import Schedule
from optimizer.simulation.event_loop import replay
from tests.testbed.hosts.edge.viewer import ROUTINGS, Viewer, ask, load_with, report, report_when, stopped
from tests.testbed.machines import deployed

SEGMENTS, K = 40, 2
# A chunk takes 0.25 s at the lower quality, and 0.5 s at the higher.
SCENARIO = f"""
format = 1
code = {{ n = 3, k = {K} }}
playback = {{ segment_s = 1, startup_s = 1 }}
servers = [{{ count = 3, rate_mbps = 1, streams = 1 }}]

[catalog]
bitrates_mbps = [0.5, 1]
size_scale = 0.1
videos = [{{ duration_s = {SEGMENTS}, rate_per_s = 0.01 }}]
"""


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("views"), SCENARIO) as deployment:
        yield deployment


def chunks_moved(edge):
    return sum(stream["chunks"] for stream in edge["streams"])


def when_idle(deployment):
    return report_when(deployment, lambda now: not now["streams_fetching"])


def test_a_view_with_no_seed_costs_nothing_until_it_asks_for_a_segment(deployment):
    load_with(deployment, 200)
    Viewer(deployment).start(seed=None)
    viewer = Viewer(deployment).start(seed=None)
    assert viewer.watch() == viewer.originals(deployment)
    after = report(deployment)
    assert (after["views_started"], after["wasted_bytes"], chunks_moved(after)) == (1, 0, K * SEGMENTS)


def test_a_scheduled_view_is_fetched_whole_from_its_master_playlist(deployment):
    load_with(deployment, 200)
    Viewer(deployment).get("/videos/0/master.m3u8?seed=1")
    assert chunks_moved(when_idle(deployment)) == K * SEGMENTS


def test_loading_a_seeded_master_again_frees_the_streams_of_the_unused_view(deployment):
    load_with(deployment, 1)
    viewer = Viewer(deployment).start().start()
    viewer.get(viewer.segments[0])
    after = report(deployment)
    assert after["views_open"] == 1
    assert chunks_moved(after) < K * SEGMENTS / 2


@pytest.mark.parametrize("routing", ROUTINGS)
def test_fetching_goes_on_from_a_seek_and_keeps_what_it_has(deployment, routing):
    load_with(deployment, 20, routing)
    viewer = Viewer(deployment).start(seed=None)
    originals = viewer.originals(deployment)
    viewer.get(viewer.segments[0])
    assert viewer.get(viewer.segments[-5]) == originals[-5]
    assert chunks_moved(when_idle(deployment)) < K * SEGMENTS / 2
    assert [viewer.get(path) for path in viewer.segments[-8:]] == originals[-8:]
    after = report(deployment)
    assert (after["views_started"], after["views_completed"], after["chunk_memory_bytes"]) == (1, 1, 0)


@pytest.mark.slow
@pytest.mark.parametrize("routing", ROUTINGS)
def test_a_player_that_reconnects_after_long_idles_moves_each_chunk_once(deployment, routing):
    load_with(deployment, 1, routing)
    viewer, received = Viewer(deployment).start(seed=None), []
    for segment, path in enumerate(viewer.segments):
        viewer.connection.close()
        time.sleep(6 if segment in (8, 16) else 0)
        received.append(viewer.get(path))
    assert received == viewer.originals(deployment)
    after = report(deployment)
    assert (after["views_started"], after["wasted_bytes"], chunks_moved(after)) == (1, 0, K * SEGMENTS)
    assert viewer.record()["stall_s"] < 1


@pytest.mark.parametrize(("routing", "round_trip_s"), [("plan", 0), ("least-work", 1), ("deadline", 1)])
def test_an_adaptive_view_gets_what_it_asks_for_through_a_failover(deployment, routing, round_trip_s):
    load_with(deployment, 200, routing, round_trip_s, fetch_ahead=3 * round_trip_s)
    viewer = Viewer(deployment).start_adaptive()
    qualities = [segment // 3 % 2 for segment in range(SEGMENTS)]

    def watch(segments):
        for segment in segments:
            body = viewer.get(viewer.variants[qualities[segment]][segment])
            assert body == deployment.content.segment(0, qualities[segment], segment)

    watch(range(20))
    with stopped(deployment, 0):
        watch(range(20, SEGMENTS))
    assert viewer.record()["qualities"] == ask(deployment, "views")[0]["qualities"] == qualities
    after = when_idle(deployment)
    assert (after["views_completed"], after["views_open"], after["chunk_memory_bytes"]) == (1, 0, 0)
    assert round_trip_s or (after["wasted_bytes"], chunks_moved(after)) == (0, K * SEGMENTS)


def test_what_is_fetched_ahead_of_a_switch_is_counted_as_wasted(deployment):
    load_with(deployment, 200, fetch_ahead=2)
    viewer = Viewer(deployment).start_adaptive()
    viewer.get(viewer.variants[0][0])
    before = when_idle(deployment)
    assert (chunks_moved(before), before["wasted_bytes"]) == (3 * K, 0)
    viewer.get(viewer.variants[1][1])
    assert report(deployment)["wasted_bytes"] == sum(stream["bytes"] for stream in before["streams"]) * 2 / 3


def test_a_failed_view_is_told_why_and_may_go_on_when_the_servers_are_back(deployment):
    load_with(deployment, 200)
    viewer = Viewer(deployment).start_adaptive()
    with stopped(deployment, 0, 1):
        status, reason = viewer.request(viewer.variants[0][0])
    assert (status, b"servers down: 0, 1" in reason) == (502, True)
    report_when(deployment, lambda now: not now["down"])
    assert viewer.get(viewer.variants[0][0]) == deployment.content.segment(0, 0, 0)


def test_deadline_routing_serves_first_the_player_with_least_in_hand(deployment):
    """With k servers, segments come one by one. The links carry nothing until all have asked."""
    load_with(deployment, 1, "deadline", networks=[{"trace": [[1000, 0], [1000, 1]]}] * 3)
    told = [("", {}), ("?CMCD=bl%3D200000", {}), ("", {"CMCD-Request": "bl=300000,dl=100000"})]
    told += [("?CMCD=dl%3D3000", {})]
    viewers = [Viewer(deployment).start_adaptive(seed) for seed in range(len(told))]

    def answered_at(viewer):
        assert viewer.connection.getresponse().status == 200
        return time.monotonic()

    with stopped(deployment, 0), ThreadPoolExecutor(len(told)) as pool:
        report_when(deployment, lambda now: now["down"])
        for viewer, (query, headers) in zip(viewers, told, strict=True):
            viewer.connection.request("GET", viewer.variants[1][0] + query, headers=headers)
            report_when(deployment, lambda now: now["streams_fetching"])
        report_when(deployment, lambda now: now["views_open"] == len(told))
        answers = pool.map(answered_at, viewers)
        ask(deployment, "start_traces", epoch_s=time.time() - 1000)
        assert np.argsort(list(answers)).tolist() == [0, 3, 2, 1]


@pytest.mark.parametrize("routing", ["plan", "deadline"])
@pytest.mark.parametrize("trace", [(), ((2.0, 1.0), (1.0, 0.0), (2.0, 0.5))], ids=["steady", "trace"])
def test_the_edge_applies_a_round_trip_and_a_trace_as_the_replay_does(deployment, routing, trace):
    """By the edge's own schedule for its streams, which a busy machine can't move."""
    network = {"round_trip_s": 2.0, "trace": trace}
    system, plan = load_with(deployment, 50, routing, 2.0, networks=[network] * 3)
    viewer = Viewer(deployment).start(seed=3)
    assert viewer.watch() == viewer.originals(deployment)
    one = np.zeros(1, int)
    schedule = Schedule(np.zeros(1), one, one, one + 3, np.ones(1, bool))
    expected_s = replay(replace(system, rate_traces=(trace,) * 3), plan, schedule, routing).done_s(0).max()
    streams = report(deployment)["streams"]
    assert 50 * max(stream["paced_s"] for stream in streams) == pytest.approx(
        expected_s, abs=2.5 if trace else 0.6
    )
    assert all(stream["busy_s"] > stream["paced_s"] - 0.002 for stream in streams)
    assert routing == "deadline" or max(stream["round_trips"] for stream in streams) == 1


@pytest.mark.slow
@pytest.mark.alone
def test_deadline_routing_carries_nearly_as_much_with_80_ms_of_round_trip(deployment):
    def bytes_per_s(round_trip_s, pipelined_s):
        """At this speed-up, a chunk takes 10 or 20 ms and 2 s is 80 ms."""
        network = {"round_trip_s": round_trip_s, "jitter_s": round_trip_s / 10}
        load_with(deployment, 25, "deadline", pipelined_s, networks=[network if round_trip_s else None] * 3)
        viewers = [Viewer(deployment) for _ in range(10 if pipelined_s == round_trip_s else 1)]
        with ThreadPoolExecutor(len(viewers)) as pool:
            list(pool.map(lambda seed: viewers[seed].start(seed=seed).watch(), range(len(viewers))))
        streams = report(deployment)["streams"]
        return sum(stream["bytes"] / stream["busy_s"] for stream in streams)

    ideal, distant, unpipelined = bytes_per_s(0, 0), bytes_per_s(2, 2), bytes_per_s(2, 0)
    print(f"80 ms leaves {distant / ideal:.1%} of the rate, and {unpipelined / ideal:.1%} with no pipelining")
    assert distant > 0.9 * ideal
    assert unpipelined < 0.3 * ideal
