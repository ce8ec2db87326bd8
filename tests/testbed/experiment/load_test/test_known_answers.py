"""Load tests whose results are known beforehand: from a formula, a server's log, `run`, or hls.js."""

import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack
from itertools import pairwise

import pytest

import analysis
import testbed
from tests.browser import chromium
from tests.hls_servers import (
    accepts,
    free_port,
    live_encoder,
    nginx,
    running,
    wait_until,
    write_filler,
    write_tree,
)
from tests.support import COMMAND, ROOT, cli, cli_json

PIPES = {"stdout": subprocess.PIPE, "text": True}
HLS_JS = next((ROOT / "testbed/hosts/edge/player").glob("hls-*.min.js"))
# Gives the seconds for which the video stood still after it first played, up to the end of the test.
WATCH = """async ([url, seconds]) => {
    const video = document.querySelector("video");
    const hls = new Hls({ startLevel: 0, testBandwidth: false, maxBufferLength: 30, maxMaxBufferLength: 30 });
    hls.autoLevelCapping = 0;
    let stallMs = 0, since = null, began = false;
    video.onwaiting = (event) => { if (began) since ??= event.timeStamp; };
    video.onplaying = (event) => {
        stallMs += event.timeStamp - (since ?? event.timeStamp);
        [since, began] = [null, true];
    };
    hls.loadSource(url);
    hls.attachMedia(video);
    video.play();
    await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
    return began ? (stallMs + performance.now() - (since ?? performance.now())) / 1000 : null;
}"""


@pytest.mark.alone
def test_one_viewer_behind_tc_rebuffers_as_the_formula_says(tmp_path):
    write_tree(tmp_path / "www", 5, rates_kbps=[1500])
    sizes = [path.stat().st_size for path in sorted((tmp_path / "www/v0").glob("*.ts"))]
    with nginx(tmp_path / "nginx", tmp_path / "www", bottleneck_mbps=1) as server:
        (point,) = cli_json("load-test", f"{server.url}/master.m3u8", "--viewers", 1, "--once", cwd=tmp_path)
        log = server.log()
    formula_s = sum(size * 8e-6 / 1 - 1 for size in sizes[1:])
    print(f"rebuffering {point['mean_rebuffer_s']:.3f} s, formula {formula_s:.3f} s")
    assert formula_s > 1.5 and point["mean_rebuffer_s"] == pytest.approx(formula_s, rel=0.05, abs=0.2)
    assert point["rebuffer_ratio"] == pytest.approx(
        point["mean_rebuffer_s"] / (point["mean_rebuffer_s"] + 5), 0.01
    )
    assert [row["bytes"] for row in log[2:]] == sizes and point["mean_stalls"] == 4
    assert sum(row["bytes"] for row in log) == point["server"]["bytes"]


@pytest.mark.heavy
def test_live_viewers_reload_by_the_rules_and_stall_when_the_encoder_stops(tmp_path):
    www = tmp_path / "www"
    with live_encoder(www, rates_kbps=[200], audio=True) as encoder, nginx(tmp_path / "nginx", www) as server:
        flags = ["--viewers", 1, "--duration", 10, "--json"]
        with running(
            COMMAND,
            "load-test",
            f"{server.tls_url}/master.m3u8",
            "--ca-file",
            server.certificate,
            *flags,
            cwd=tmp_path,
            **PIPES,
        ) as process:
            path = server.folder / "access.log"
            wait_until(lambda: path.read_text().count("/v0/index.m3u8") >= 4, "two reloads")
            encoder.send_signal(signal.SIGSTOP)
            (point,) = json.loads(process.communicate(timeout=60)[0])
        log = server.log()
    loads = [row for row in log if row["uri"] == "/v0/index.m3u8"]
    gaps_s = [(b["at"] - b["took"]) - (a["at"] - a["took"]) for a, b in pairwise(loads)]
    assert gaps_s[0] == pytest.approx(1, abs=0.25) and min(gaps_s) > 0.25
    assert sum(gaps_s[-6:]) / 6 == pytest.approx(0.5, abs=0.1)
    assert len(log) == point["server"]["requests"] and point["errors"] == {}
    segments = [row["uri"] for row in log if row["uri"].endswith(".ts")]
    assert len(segments) == len(set(segments)) >= 6
    assert 2.5 < point["behind_live_s"] < 4.5 and point["mean_skipped_s"] == 0
    assert 3 < point["mean_rebuffer_s"] < 7.1 and point["server"]["longest_stale_s"] > 5
    assert "went stale" in " ".join(point["warnings"])


@pytest.mark.heavy
def test_two_client_hosts_give_the_figures_of_one_and_keep_no_secret(tmp_path):
    write_filler(tmp_path / "www", mbps=1, segment_s=1, segments=3)
    (tmp_path / "mine.py").write_text(
        "from optimizer.viewers import BitrateRule\nclass Low(BitrateRule):\n"
        "    def choose(self, seen): return 0\n"
    )
    groups = '[[viewers]]\nname="slow"\nshare=0.5\nlink=0.7\nrule="mine:Low"\n'
    groups += '[[viewers]]\nname="quick"\nshare=0.5\nlink=4\n'
    scenario = tmp_path / "testbed.toml"
    scenario.write_text(f'[provider]\nkind = "netns"\n[clients]\ncount = 2\n{groups}')
    secret = ["--header", "X-Token: s3cret-header", "--header", "Cookie: a=s3cret-cookie"]
    with ExitStack() as stack:
        stack.callback(cli, "destroy", cwd=tmp_path)
        hosts = cli_json("deploy", cwd=tmp_path)["hosts"]
        assert [host["name"] for host in hosts] == ["client-0", "client-1"]
        assert "only client hosts" in cli("run", cwd=tmp_path, status=2).stderr
        here = hosts[0]["address"].rpartition(".")[0] + ".1"
        server = stack.enter_context(nginx(tmp_path.parent / "two-hosts", tmp_path / "www", address=here))
        url = f"{server.url}/master.m3u8?key=s3cret-query"
        (two,) = cli_json("load-test", url, "-s", scenario, "--viewers", 20, "--once", *secret, cwd=tmp_path)
        log = server.log()
        assert {row["from"] for row in log} == {host["address"] for host in hosts}
        assert {row["token"] for row in log} == {"s3cret-header"}
        assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()]
        scenario.write_text(scenario.read_text().replace("count = 2", "count = 1"))
        cli("deploy", cwd=tmp_path)
        (one,) = cli_json("load-test", url, "-s", scenario, "--viewers", 20, "--once", cwd=tmp_path)
    print({key: (one[key], two[key]) for key in ("mean_rebuffer_s", "mean_startup_delay_s", "qoe")})
    assert [(each["name"], each["views"]) for each in two["groups"]] == [("slow", 10), ("quick", 10)]
    assert two["groups"][0]["experience"]["rebuffer_s"]["measured"] == pytest.approx(
        2 * (1 / 0.7 - 1), abs=0.2
    )
    for key in ("views", "mean_bitrate_mbps", "mean_rebuffer_s", "mean_startup_delay_s"):
        assert two[key] == pytest.approx(one[key], abs=0.15)
    assert not two["buffers_draining"], "it is their own links that hold the slow ones back"
    assert two["server"]["bytes"] == one["server"]["bytes"]


EDGE = """
code = { n = 2, k = 1 }
playback = { segment_s = 2, startup_s = 0 }
servers = [{ count = 2, rate_mbps = 400, streams = 8 }]
viewers = [{ rule = "buffer", link = 0.9, latency_ms = 20 }]
catalog = { bitrates_mbps = [0.5, 1.5, 3], size_scale = 1, videos = [{ duration_s = 20, rate_per_s = 1 }] }
"""


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize("rule", ['"buffer"', '"fixed", quality = 1'])
def test_against_our_own_edge_it_agrees_with_run(tmp_path, rule):
    (scenario := tmp_path / "testbed.toml").write_text(EDGE.replace('"buffer"', rule))
    with testbed.deploy(scenario) as bed:
        ran = bed.run(views=8, warmup=0, client="builtin", out=tmp_path / "run").iloc[0]
        url = bed.status()["videos"][0].replace("master", "adaptive")
        loaded = testbed.load_test(
            url, viewers=8, once=True, ramp_s=8, scenario=scenario, out=tmp_path / "load"
        )
    for key in ("mean_rebuffer_s", "mean_startup_delay_s", "mean_bitrate_mbps", "mean_switches", "qoe"):
        print(key, f"{loaded[key][0]:.3f}, and run gave {ran[key]:.3f}")
        assert loaded[key][0] == pytest.approx(ran[key], rel=0.1, abs=0.2 if key.endswith("_s") else 0.02)


def beside_hls_js(server, folder, viewers, seconds, meanwhile=lambda: None):
    """Gives the browser's stall, and the crowd's point. They start together."""
    (folder / "www/watch.html").write_text('<video muted></video><script src="hls.js"></script>')
    shutil.copy(HLS_JS, folder / "www/hls.js")
    url, flags = (
        f"{server.url}/master.m3u8",
        ["--rule", "fixed", "--ramp", 1, "--duration", seconds, "--json"],
    )
    with chromium() as tab:
        tab.page.goto(f"{server.url}/watch.html")
        server.log()
        with running(COMMAND, "load-test", url, "--viewers", viewers, *flags, cwd=folder, **PIPES) as process:
            wait_until(lambda: '"testbed"' in (server.folder / "access.log").read_text(), "the crowd")
            tab.page.evaluate(f"(given) => {{ window.stall = ({WATCH})(given); }}", [url, seconds])
            meanwhile()
            browser_s = tab.page.evaluate("window.stall")
            (point,) = json.loads(process.communicate(timeout=60)[0])
    print(f"hls.js stalled {browser_s:.2f} s, and the crowd {point['mean_rebuffer_s']:.2f} s")
    return browser_s, point


@pytest.mark.slow
@pytest.mark.alone
def test_hls_js_stalls_with_the_crowd_when_the_encoder_stops(tmp_path):
    www = tmp_path / "www"
    with (
        live_encoder(www, rates_kbps=[300], segment_s=2) as encoder,
        nginx(tmp_path / "nginx", www) as server,
    ):

        def stop_for_ten_seconds():
            time.sleep(5)
            encoder.send_signal(signal.SIGSTOP)
            time.sleep(10)
            encoder.send_signal(signal.SIGCONT)

        browser_s, point = beside_hls_js(server, tmp_path, 20, 25, stop_for_ten_seconds)
    assert point["mean_rebuffer_s"] > 3
    assert browser_s == pytest.approx(point["mean_rebuffer_s"], rel=0.25, abs=1.5)


@pytest.mark.slow
@pytest.mark.alone
def test_hls_js_stalls_with_the_crowd_on_an_overloaded_server(tmp_path):
    write_tree(tmp_path / "www", 60, rates_kbps=[1000], segment_s=4)
    with nginx(tmp_path / "nginx", tmp_path / "www", bottleneck_mbps=12) as server:
        browser_s, point = beside_hls_js(server, tmp_path, 19, 45)
    assert point["mean_rebuffer_s"] > 8 and point["buffers_draining"]
    assert browser_s == pytest.approx(point["mean_rebuffer_s"], rel=0.25, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["mpegts", "lowLatency"])
def test_mediamtx_is_played_live_with_a_session_for_each_viewer(tmp_path, variant):
    program = shutil.which("mediamtx", path=f"{ROOT / '.venv/mediamtx/bin'}:{os.environ['PATH']}")
    assert program, "MediaMTX is not on PATH. `scripts/setup slow` says how to get it."
    hls, rtmp = free_port(), free_port()
    # By default it listens on every address, and for many protocols.
    off = dict.fromkeys(("rtsp", "webrtc", "srt", "api", "metrics", "pprof", "playback"), False)
    on = {"hlsAddress": f"127.0.0.1:{hls}", "rtmpAddress": f"127.0.0.1:{rtmp}", "hlsAlwaysRemux": True}
    settings = {**off, **on, "hlsVariant": variant, "logLevel": "error", "paths": {"live": {}}}
    (tmp_path / "mediamtx.yml").write_text(json.dumps(settings))
    source = "-f lavfi -i testsrc2=size=160x90:rate=10 -f lavfi -i sine -c:v libx264 -preset ultrafast -g 10"
    with ExitStack() as stack:
        stack.enter_context(running(program, tmp_path / "mediamtx.yml", cwd=tmp_path))
        wait_until(lambda: accepts("127.0.0.1", rtmp), "MediaMTX")
        output = ["-c:a", "aac", "-t", 120, "-f", "flv", f"rtmp://127.0.0.1:{rtmp}/live"]
        stack.enter_context(running("ffmpeg", "-v", "error", "-re", *source.split(), *output))
        time.sleep(7)  # until its window is full
        url = f"http://127.0.0.1:{hls}/live/index.m3u8"
        done = cli(
            "load-test", url, "--viewers", 20, "--duration", 12, "--out", "run", "--json", cwd=tmp_path
        )
    (point,) = json.loads(done.stdout)
    assert (point["failed_views"], point["errors"], point["mean_skipped_s"]) == (0, {}, 0)
    assert point["rebuffer_ratio"] < 0.02 and 2 < point["behind_live_s"] < 6
    assert analysis.load_views(tmp_path / "run")["played_s"].min() > 7
    assert ("Low-latency parts are ignored" in done.stderr) == (variant == "lowLatency")
