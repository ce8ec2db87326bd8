"""hls.js in Chromium, and ffmpeg, in real time. Each player's own account is held against the edge's."""

import re
import subprocess
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from testbed.content.filler import BYTES_PER_MBIT
from tests.browser import chromium
from tests.testbed.hosts.edge.viewer import Viewer, ask, deployed_clip, load, report

pytestmark = [pytest.mark.slow, pytest.mark.alone]

SEGMENT_S, SHORT_S, LONG_S, STARTUP_S = 4, 24, 96, 1
# Gives the seconds for which the video was meant to play and waited, after the allowance for start-up.
WATCH = """async ([url, cmcd, startupS, pauseS]) => {
    const video = document.querySelector("video");
    const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
    const ended = new Promise((resolve) => { video.onended = resolve; });
    const hls = new Hls({ cmcd: cmcd ?? undefined, maxBufferLength: 8, maxMaxBufferLength: 8 });
    let stallMs = 0, waitingSince = null;
    video.onwaiting = (event) => { waitingSince ??= event.timeStamp; };
    video.onplaying = (event) => {
        stallMs += event.timeStamp - (waitingSince ?? event.timeStamp);
        waitingSince = null;
    };
    hls.loadSource(url);
    hls.attachMedia(video);
    await sleep(startupS);
    await video.play();
    if (pauseS) {
        while (video.currentTime < 5) await sleep(0.05);
        video.pause();
        await sleep(pauseS);
        await video.play();
    }
    await ended;
    return stallMs / 1000;
}"""


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    with deployed_clip(tmp_path_factory.mktemp("short"), SHORT_S, SEGMENT_S) as deployment:
        yield deployment


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    with deployed_clip(tmp_path_factory.mktemp("long"), LONG_S, SEGMENT_S, "[0.2, 0.6]") as deployment:
        yield deployment


def three_streams_of(mbps):
    """A plan of the higher quality, from the first three servers."""

    def change(plan):
        plan.quality_choice[:] = [0, 1]
        plan.server_access[:] = [1, 1, 1, 0, 0]
        plan.stream_weights[:] = mbps / 5

    return change


@contextmanager
def other_origin(folder, deployment):
    script = f"{deployment.edge_url(0)}/player/hls-1.7.5.min.js"
    page = f'<link rel="icon" href="data:,"><video muted></video><script src="{script}"></script>'
    (folder / "index.html").write_text(page)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://localhost:{server.server_port}/"
        finally:
            server.shutdown()


def only_view(deployment):
    (view,) = ask(deployment, "views")
    assert report(deployment)["views_started"] == 1
    return view


@pytest.mark.parametrize(
    ("cmcd", "pause_s", "stream_mbps"),
    [({}, 0, 0.1), ({"useHeaders": True}, 65, 0.1), (None, 65, 0.17)],
    ids=["cmcd-in-query", "cmcd-in-headers-and-a-pause", "a-pause"],
)
def test_hls_js_on_another_origin_plays_whole_as_one_view(short, tmp_path, cmcd, pause_s, stream_mbps):
    load(short, 1, change=three_streams_of(stream_mbps))
    with other_origin(tmp_path, short) as url, chromium() as tab:
        tab.page.goto(url)
        own_s = tab.page.evaluate(
            WATCH, [f"{short.edge_url(0)}/videos/0/master.m3u8", cmcd, STARTUP_S, pause_s]
        )
    view = only_view(short)
    print(f"Chromium stalled {own_s:.2f} s, and the edge says {view['stall_s']:.2f} s")
    assert tab.errors == []
    assert any(".ts?CMCD=" in url for url in tab.requests) == (cmcd == {})
    assert view["qualities"] == [1] * (SHORT_S // SEGMENT_S)
    assert view["stall_s"] > 1.5
    assert own_s == pytest.approx(view["stall_s"], abs=1)
    assert report(short)["wasted_bytes"] == 0


def test_a_player_that_reconnects_for_each_request_stalls_as_long_as_the_edge_says(short):
    load(short, 1, change=three_streams_of(0.1))
    began, viewer, lags_s = time.monotonic(), Viewer(short).start(seed=None), []
    for segment, (path, original) in enumerate(zip(viewer.segments, viewer.originals(short), strict=True)):
        viewer.connection.close()
        time.sleep(3.8 if segment % 2 else 0)
        assert viewer.get(path) == original
        lags_s.append(time.monotonic() - began - SEGMENT_S * segment)
    own_s, edges_s = max(lags_s) - STARTUP_S, only_view(short)["stall_s"]
    print(f"The player stalled {own_s:.2f} s, and the edge says {edges_s:.2f} s")
    assert edges_s > 3
    assert own_s == pytest.approx(edges_s, abs=1)


@pytest.mark.parametrize(
    ("persistent", "to_s", "stream_mbps", "unseen_s"),
    [(1, 82, 0.5, 0), (0, 82, 0.5, 0), (1, 80, 0.3, 2.7)],
    ids=["kept-alive", "reconnecting", "to-a-segments-end"],
)
def test_ffmpeg_seeks_without_the_edge_fetching_what_it_skips(long, persistent, to_s, stream_mbps, unseen_s):
    """The edge can't see where in a segment a seek lands. At its very end, ffmpeg waits for the next too."""
    load(long, 1, change=three_streams_of(stream_mbps))
    url = f"{long.edge_url(0)}/videos/0/master.m3u8"
    connections = ["-http_persistent", str(persistent), "-http_multiple", "0"]
    command = ["ffmpeg", "-v", "error", *connections, "-ss", str(to_s), "-i", url]
    began, lags_s = time.monotonic(), []
    output = ["-map", "0:v", "-flush_packets", "1", "-f", "framecrc", "-"]
    with subprocess.Popen([*command, *output], stdout=subprocess.PIPE, text=True) as ffmpeg:
        for line in ffmpeg.stdout:
            if line.startswith("0,"):
                lags_s.append(time.monotonic() - began - len(lags_s) / 25)
    view, edge = only_view(long), report(long)
    own_s = max(lags_s) - STARTUP_S
    print(f"ffmpeg stalled {own_s:.2f} s, and the edge says {view['stall_s']:.2f} s: {view['qualities']}")
    assert ffmpeg.returncode == 0
    assert len(lags_s) == pytest.approx(25 * (LONG_S - to_s), abs=3)
    assert sum(stream["chunks"] for stream in edge["streams"]) <= 3 * 8
    assert own_s == pytest.approx(view["stall_s"] + unseen_s, abs=1)


def test_hls_js_switches_down_and_up_with_a_servers_rate_and_the_edge_records_it(long, tmp_path):
    def server_0_at(mbps):
        ask(long, "set_rates", server=0, bytes_per_s=[mbps * BYTES_PER_MBIT])

    def until(condition):
        tab.page.wait_for_function(condition, timeout=100_000, polling=100)

    load(long, 1, change=three_streams_of(5))
    with chromium() as tab:
        tab.page.goto(long.edge_url(0))
        tab.page.evaluate("""() => {
            window.loaded = [];
            const { loadSource } = Hls.prototype;
            Hls.prototype.loadSource = function (url) {
                this.on(Hls.Events.FRAG_LOADED, (_, { frag }) => { loaded[frag.sn] = frag.level; });
                loadSource.call(this, url);
            };
        }""")
        tab.page.select_option("#playlist", "adaptive")
        tab.page.click("#watch")
        until("loaded.at(-1) === 1")
        server_0_at(0.1)
        until("loaded.at(-1) === 0")
        server_0_at(5)
        shown = set()
        while tab.page.inner_text("#state") != "Ended":
            assert not tab.page.inner_text("#problem")
            shown.add(tab.page.inner_text("#bitrate"))
            tab.page.wait_for_timeout(500)
        until("/[0-9]/.test(document.getElementById('edge-stall').textContent)")
        tab.page.screenshot(path=tmp_path / "player.png", full_page=True)
        loaded, own_s = tab.page.evaluate("loaded"), float(tab.page.inner_text("#stall"))
    view = only_view(long)
    print(f"hls.js loaded {loaded} and stalled {own_s} s, and the edge says {view['stall_s']:.2f} s")
    assert tab.errors == []
    assert view["qualities"] == loaded
    assert re.search("1+0+1+$", "".join(map(str, loaded)))
    assert len(shown - {"–"}) == 2
    assert own_s == pytest.approx(view["stall_s"], abs=1)


def test_the_page_has_hls_js_count_the_wait_for_a_segment_in_its_rate(long):
    load(long, 1, change=three_streams_of(0.7 / 3))
    with chromium() as tab:
        tab.page.goto(long.edge_url(0))
        tab.page.evaluate("""() => {
            window.estimates = [];
            const { loadSource } = Hls.prototype;
            Hls.prototype.loadSource = function (url) {
                this.on(Hls.Events.FRAG_BUFFERED, () => estimates.push(this.bandwidthEstimate / 1e6));
                loadSource.call(this, url);
            };
        }""")
        tab.page.select_option("#playlist", "adaptive")
        tab.page.click("#watch")
        tab.page.wait_for_function("estimates.length >= 6", timeout=60_000)
        assert tab.page.evaluate("estimates.at(-1)") == pytest.approx(0.7, rel=0.2)
