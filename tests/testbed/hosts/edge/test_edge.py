"""A real edge in front of real Apaches, with real video."""

import os
import signal
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.deployment.edges import open_edges
from testbed.deployment.enforcing import install_default_plan
from testbed.errors import Failure
from testbed.hosts.codec import Codec, segment_tag
from tests.testbed.content.samples import manifest
from tests.testbed.deployment.samples import folder_of, services
from tests.testbed.hosts.edge.viewer import (
    ROUTINGS,
    Viewer,
    deployed_clip,
    load,
    report,
    report_when,
    stopped,
)

CLIP_S = 8


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed_clip(tmp_path_factory.mktemp("edge"), CLIP_S, segment_s=1) as deployment:
        yield deployment


def first_three(plan):
    plan.server_access[:] = [1, 1, 1, 0, 0]


def test_ffmpeg_plays_a_video_to_its_end_under_the_plan_that_deploy_sets(deployment):
    install_default_plan(deployment)
    url = f"{deployment.edge_url(0)}/videos/0/master.m3u8"
    command = ["ffmpeg", "-v", "error", "-xerror", "-i", url, "-map", "0:v", "-f", "framecrc", "-"]
    frames = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    assert sum(line.startswith("0,") for line in frames) == CLIP_S * 25


@pytest.mark.parametrize("access", [[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]], ids=["data", "parity"])
def test_segments_are_the_encoders_own_bytes(deployment, access):
    load(deployment, 20, change=lambda plan: plan.server_access.__setitem__(..., access))
    viewers = [Viewer(deployment).start(seed=seed) for seed in range(6)]
    assert {viewer.quality for viewer in viewers} == {0, 1}
    for viewer in viewers:
        assert viewer.watch() == viewer.originals(deployment)
    after = report(deployment)
    assert [int(stream["chunks"] > 0) for stream in after["streams"]] == access
    assert after["views_open"] == 0


def test_a_player_may_seek_in_both_directions(deployment):
    load(deployment, 20)
    viewer = Viewer(deployment).start()
    originals = viewer.originals(deployment)
    for segment in (5, 0, 0, 7, *range(len(originals)), 2):
        assert viewer.get(viewer.segments[segment]) == originals[segment]


def test_a_viewer_who_leaves_frees_the_streams(deployment):
    load(deployment, 0.005, change=first_three)
    Viewer(deployment).start().connection.close()
    after = report_when(deployment, lambda now: now["views_open"] == 0)
    assert after["views_completed"] == 0
    assert after["chunk_memory_bytes"] == 0
    assert after["streams_fetching"] == 0


@pytest.mark.parametrize("routing", ROUTINGS)
def test_views_outlive_n_minus_k_caches_and_use_them_again(deployment, routing):
    load(deployment, 0.5, routing, first_three)
    viewers = [Viewer(deployment).start(seed=seed) for seed in range(3)]
    viewers[0].get(viewers[0].segments[0])
    with stopped(deployment, 0, 1):
        for viewer in viewers:
            assert viewer.watch() == viewer.originals(deployment)
    before = report_when(deployment, lambda now: not now["down"])["streams"][0]["chunks"]
    with stopped(deployment, 3, 4):
        viewer = Viewer(deployment).start()
        assert viewer.watch() == viewer.originals(deployment)
    assert report(deployment)["streams"][0]["chunks"] == before + len(viewer.segments)


def test_with_fewer_than_k_caches_a_waiting_view_is_told_why(deployment):
    load(deployment, 0.005)
    viewer = Viewer(deployment).start()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(viewer.request, viewer.segments[-1])
        with stopped(deployment, 0, 2, 4):
            status, reason = waiting.result()
    assert status == 502
    assert b"servers down: 0, 2, 4" in reason


def test_a_cache_that_stops_during_calibration_is_named(deployment):
    load(deployment, 1)
    with open_edges(deployment) as edges, ThreadPoolExecutor() as pool:
        timing = pool.submit(edges.ask, "time_chunks", sizes=[4096], single=True, seconds=4, least=1)
        report_when(deployment, lambda now: now["streams_fetching"] == 5)
        with stopped(deployment, 2), pytest.raises(Failure, match="cache-2"):
            timing.result()


def test_a_hung_cache_is_routed_round(deployment):
    load(deployment, 20, change=first_three)
    apache = services(deployment)["cache-0"]
    assert apache
    try:
        for pid in apache:
            os.kill(pid, signal.SIGSTOP)
        viewer = Viewer(deployment).start()
        assert viewer.watch() == viewer.originals(deployment)
        assert report(deployment)["down"] == [0]
    finally:
        for pid in apache:
            os.kill(pid, signal.SIGCONT)
    report_when(deployment, lambda now: not now["down"])


@pytest.mark.parametrize("routing", ROUTINGS)
@pytest.mark.parametrize("trouble", ["corrupt", "missing"])
def test_a_damaged_pack_is_routed_round_and_reported(deployment, routing, trouble):
    load(deployment, 20, routing, first_three)
    folder = folder_of(deployment, "cache-0")
    packs = {path: path.read_bytes() for path in folder.rglob("*.pack")}
    try:
        for path, sound in packs.items():
            path.unlink()
            if trouble == "corrupt":
                path.write_bytes(sound[:200] + bytes([sound[200] ^ 1]) + sound[201:])
        viewer = Viewer(deployment).start()
        assert viewer.watch() == viewer.originals(deployment)
    finally:
        for path, sound in packs.items():
            path.write_bytes(sound)
    assert report(deployment)["troubles"] == [[trouble, 0, 1]]


def test_a_sound_chunk_of_another_segment_is_routed_round_and_reported(deployment):
    load(deployment, 20, "plan", first_three)
    listed, packs = manifest(deployment.content), {}
    try:
        for quality, rendition in enumerate(listed["videos"][0]["renditions"]):
            number, length = rendition["servers"].index(0), len(deployment.content.segment(0, quality, 0))
            other = Codec(listed["n"], listed["k"]).encode(
                bytes(length), segment_tag(rendition["packs"][0], 1)
            )
            path = next(folder_of(deployment, "cache-0").rglob(rendition["packs"][number]))
            packs[path] = path.read_bytes()
            path.unlink()
            path.write_bytes(other[number] + packs[path][len(other[number]) :])
        viewer = Viewer(deployment).start()
        assert viewer.watch() == viewer.originals(deployment)
    finally:
        for path, sound in packs.items():
            path.write_bytes(sound)
    assert report(deployment)["troubles"] == [["corrupt", 0, 1]]


@pytest.mark.parametrize(
    "path",
    [
        "/../edge.json",
        "/static/../edge.json",
        "/static/%2e%2e/edge.json",
        "/player/../control.py",
        "/views/0-0-1-0/../../edge.json",
        "/control.sock",
        "/videos/1/master.m3u8",
        "/views/0-9-1-0/0.ts",
        "/views/0-0-1-0/99.ts",
        "/views/0-0-1-0/0.m3u8",
        "/views/0-0-1-0/media.ts",
        "/views/0-0-1-0/1/0.ts",
        "/views/0-a-1-0/0.ts",
        "/views/0-a-1-0/2/0.ts",
        "/views/0-a-1-0/view.json",
        "/videos/0/master.m3u8/",
    ],
)
def test_nothing_but_the_videos_is_served(deployment, path):
    assert Viewer(deployment).request(path)[0] == 404


def test_only_the_edges_own_user_can_control_it(deployment):
    mode = (folder_of(deployment, "edge-0") / "control.sock").stat().st_mode
    assert stat.S_IMODE(mode) == 0o600
    assert Viewer(deployment).request("/load", "POST")[0] == 405


def test_a_page_from_any_origin_may_read_answers_refusals_included(deployment):
    load(deployment, 20)
    viewer = Viewer(deployment).start()
    origin = {"Origin": "http://localhost:1"}
    for path in ("/videos/0/master.m3u8", f"{viewer.folder}/media.m3u8", viewer.segments[0], "/", "/nothing"):
        viewer.request(path, headers=origin)
        assert viewer.headers["Access-Control-Allow-Origin"] == "*"
    assert viewer.request(viewer.segments[0], "OPTIONS", origin) == (204, b"")
    assert viewer.headers["Access-Control-Allow-Headers"] == "*"


def test_a_query_changes_nothing_but_for_a_seed(deployment):
    viewer = Viewer(deployment).start(seed=5)
    query = "?CMCD=bl%3D0%2Cot%3Dv%2Csid%3D%22a%22&token=1"
    assert viewer.get(f"{viewer.folder}/media.m3u8{query}") == viewer.get(f"{viewer.folder}/media.m3u8")
    assert viewer.get(viewer.segments[0] + query) == viewer.originals(deployment)[0]
    assert viewer.get(f"/health{query}") == b"ok\n"
    assert f"/views/0-{viewer.quality}-5-".encode() in viewer.get(f"/videos/0/master.m3u8{query}&seed=5")
    status, reason = viewer.request("/videos/0/master.m3u8?seed=five")
    assert (status, b"seed" in reason) == (400, True)


def test_methods_and_targets_are_as_http_requires(deployment):
    viewer = Viewer(deployment).start()
    assert viewer.request("/", "DELETE")[0] == 405
    assert viewer.headers["Allow"] == "GET, HEAD, OPTIONS"
    assert viewer.request("*", "OPTIONS")[0] == 204
    assert viewer.get(deployment.edge_url(0) + viewer.segments[0]) == viewer.originals(deployment)[0]
    assert viewer.get("/videos/0/%6daster.m3u8").startswith(b"#EXTM3U")
    assert viewer.get("/player/") == viewer.get("/")


def test_head_fetches_nothing_and_claims_no_wrong_length(deployment):
    load(deployment, 20)
    viewer = Viewer(deployment).start(seed=None)
    for path in ("/videos/0/master.m3u8?seed=1", "/videos/0/adaptive.m3u8", viewer.segments[0]):
        assert viewer.request(path, "HEAD") == (200, b"")
        assert "Content-Length" not in viewer.headers
    assert report(deployment)["views_started"] == 0


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_ranges_of_a_segment_cost_one_fetch(deployment, is_adaptive):
    load(deployment, 20)
    viewer = Viewer(deployment).start_adaptive() if is_adaptive else Viewer(deployment).start(seed=None)
    path = viewer.variants[0][-1] if is_adaptive else viewer.segments[-1]
    whole = deployment.content.segment(0, 0 if is_adaptive else viewer.quality, CLIP_S - 1)
    assert viewer.request(path, headers={"Range": "bytes=0-1"}) == (206, whole[:2])
    assert viewer.headers["Content-Range"] == f"bytes 0-1/{len(whole)}"
    assert viewer.request(path, headers={"Range": f"bytes={len(whole)}-"})[0] == 416
    assert viewer.request(path, headers={"Range": "bytes=2-"}) == (206, whole[2:])
    assert sum(stream["chunks"] for stream in report(deployment)["streams"]) == 3
    assert viewer.request(path, headers={"Range": "bytes=-10"}) == (206, whole[-10:])
    assert viewer.request(path, headers={"Range": "bytes=0-1,5-6"}) == (200, whole)


def test_ffmpeg_plays_each_variant_of_the_adaptive_playlist(deployment):
    load(deployment, 20)
    url = f"{deployment.edge_url(0)}/videos/0/adaptive.m3u8"
    command = ["ffmpeg", "-v", "error", "-xerror", "-i", url, "-map", "0:v", "-f", "framecrc", "-"]
    frames = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    assert [sum(line.startswith(f"{quality},") for line in frames) for quality in (0, 1)] == [CLIP_S * 25] * 2
    assert report(deployment)["views_started"] == 1
