"""`testbed load-test` against nginx on loopback, with trees that ffmpeg wrote."""

import json
import os
import resource
import signal
import subprocess
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
import pytest

import analysis
import testbed
from optimizer import InputError
from tests.hls_servers import free_port, nginx, running, wait_until, write_filler
from tests.support import COMMAND, cli, cli_json

pytestmark = pytest.mark.heavy

SECRETS = ("s3cret-header", "s3cret-cookie", "s3cret-query", "s3cret-password")
OWN_RULE = """
from optimizer.viewers import BitrateRule

class Turns(BitrateRule):
    def choose(self, seen):
        assert len(seen.downloads) == seen.segment and len(seen.durations_s) >= 3
        assert abs(seen.sizes_mbit[1][seen.segment:][0] - seen.bitrates_mbps[1]) < 0.01
        return seen.segment % 2
"""


def table(point, name):
    return pd.read_csv(Path(point["dir"], f"{name}.csv"))


def started(stack, *arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return stack.enter_context(running(COMMAND, "load-test", *arguments, "--json", **pipes, **options))


def has_played(server, requests):
    path = server.folder / "access.log"
    return sum("trial" not in line and ".ts" in line for line in path.read_text().splitlines()) >= requests


@pytest.mark.alone
def test_the_servers_log_bears_out_every_request_and_byte(server, tmp_path):
    """Keys, fMP4 in byte ranges, separate audio, gzip and TLS, under a rule of the user's."""
    (tmp_path / "mine.py").write_text(OWN_RULE)
    urls = [f"{server.url}/ts/master.m3u8", f"https://video.test:{server.tls_port}/fmp4/master.m3u8"]
    tls = ["--ca-file", server.certificate, "--resolve", f"video.test:{server.tls_port}:127.0.0.1"]
    flags = ["--viewers", 12, "--once", "--rule", "mine:Turns", "--require", "failed<1%,stall<2s"]
    (point,) = cli_json("load-test", *urls, *tls, *flags, "--out", "run", cwd=tmp_path)
    log, requests, views = server.log(), table(point, "requests"), table(point, "views")

    assert (point["views"], point["failed_views"], point["errors"], point["meets"]) == (12, 0, {}, True)
    assert point["replay_s"] is point["estimate_s"] is point["behind_live_s"] is None
    assert sorted(row["bytes"] for row in log if "m3u8" not in row["uri"]) == sorted(
        requests.query("kind not in ('master', 'playlist')")["bytes"]
    )
    assert (
        len(log) == len(requests) == point["server"]["requests"] == table(point, "timeline")["requests"].sum()
    )
    assert point["traffic_mbps"] == pytest.approx(
        requests["bytes"].sum() * 8e-6 / point["duration_s"], rel=0.03
    )
    plain, fragmented = (views["video"] == 0).sum(), (views["video"] == 1).sum()
    assert plain and fragmented
    asked = Counter(row["uri"] for row in log)
    assert {uri: count for uri, count in asked.items() if uri.endswith((".ts", "key"))} == dict.fromkeys(
        ["/key", "/ts/v0/index0.ts", "/ts/v1/index1.ts", "/ts/v0/index2.ts"], plain
    )
    ranges = Counter((row["uri"], row["range"]) for row in log if row["range"])
    assert set(ranges.values()) == {fragmented} and len(ranges) == (2 + 3) + (1 + 3)  # video, and audio
    assert (views["switches"] == 2).all() and views["played_s"].tolist() == pytest.approx([3] * 12, abs=0.01)


def test_each_viewer_has_a_session_and_secrets_stay_with_their_host(server, tmp_path):
    urls = [
        f"http://me:{SECRETS[3]}@127.0.0.1:{server.port}/{name}.m3u8?key={SECRETS[2]}"
        for name in ("enter", "away")
    ]
    headers = ["--header", f"X-Token: {SECRETS[0]}", f"--header=Cookie: mine={SECRETS[1]}"]
    other = ["--allow-host", "video.test", "--resolve", f"video.test:{server.port}:127.0.0.1"]
    flags = ["--viewers", 8, "--once", "--keep-query", "--out", "run"]
    with ExitStack() as stack:
        process = started(stack, *urls, *headers, *other, *flags, cwd=tmp_path)
        wait_until(lambda: has_played(server, 1), "the crowd")
        listed = b""
        for path in [*Path("/proc").glob("[0-9]*/cmdline"), *Path("/proc").glob("[0-9]*/environ")]:
            with suppress(OSError):
                listed += path.read_bytes()
        said = "".join(process.communicate(timeout=60))
    assert process.returncode == 0, said
    assert b"testbed.hosts.hls" in listed and b"X-Token: ***" in listed
    assert "Your headers do not go to video.test" in said
    cli("report", "run", cwd=tmp_path)
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert not any(secret.encode() in listed + stored + said.encode() for secret in SECRETS)

    log = server.log()
    home = [row for row in log if row["host"] == "127.0.0.1"]
    assert all(row["token"] == SECRETS[0] and SECRETS[1] in row["cookie"] for row in home)
    assert all(row["authorization"].startswith("Basic ") and SECRETS[2] in row["uri"] for row in home)
    away = [row for row in log if row["host"] == "video.test"]
    assert away and not any("s3cret" in str(row) or row["authorization"] or row["cookie"] for row in away)
    sessions = {(row["cookie"], row["connection"]) for row in home if "/private/" in row["uri"]}
    assert len(sessions) == len(dict(sessions)) == sum(row["uri"].startswith("/enter") for row in log) > 1
    assert {row["status"] for row in log} == {200, 302}


@pytest.mark.parametrize(
    ("url", "flags", "said"),
    [
        ("127.0.0.1/a.m3u8?key=s3cret", {}, "'127.0.0.1/a.m3u8' can't be played"),
        ("http://127.0.0.1:{closed}/a.m3u8", {}, "connection refused. Nothing listens there"),
        ("{tls}/ts/master.m3u8", {}, "untrusted certificate: self-signed.*--ca-file"),
        ("https://127.0.0.1:{port}/ts/master.m3u8", {}, "TLS error.*http://"),
        ("{url}/private/master.m3u8?key=s3cret", {}, "HTTP 403.*--header"),
        (
            "{url}/echo.m3u8?key=s3cret2",
            {"headers": {"X-Token": "s3cret1"}},
            r"to .*/\*\*\*/\*\*\*: HTTP 404",
        ),
        ("{url}/page.html", {}, "it is an HTML page"),
        ("{url}/dash.mpd", {}, "it is a DASH manifest"),
        ("{url}/huge.m3u8", {}, "limit of 10 MB"),
        ("{url}/round.m3u8", {}, "redirects over 10 times"),
        ("{url}/away.m3u8", {}, "add --allow-host video.test"),
        ("{url}/ads.m3u8", {}, "add --allow-host ads.invalid"),
        ("{url}/whole/master.m3u8", {}, "must honour Range"),
        ("{url}/ts/master.m3u8", {"rule": "fixed", "quality": 2}, "--quality is 2. Give one from 0"),
        ("{url}/ts/master.m3u8", {"quality": 1}, "--quality is for --rule fixed"),
        ("{url}/ts/master.m3u8", {"buffer_s": 0.5}, "can't hold a segment of 1 s"),
        ("{url}/ts/master.m3u8", {"headers": ["s3cret"]}, "'Name: value'"),
        ("{url}/ts/master.m3u8", {"duration_s": "1 week"}, "such as 90, 90s or 2m"),
        ("{url}/ts/master.m3u8", {"duration_s": "1m", "ramp_s": 90}, "--ramp is 90 s"),
        ("{url}/ts/master.m3u8", {"viewers": "1,000"}, "no thousands separator"),
        ("{url}/ts/master.m3u8", {"viewers": 50_001}, "limit of 50,000 for each client host"),
        ("{url}/ts/master.m3u8", {"duration": 5}, "Did you mean 'duration_s'"),
    ],
)
def test_what_cannot_be_played_gets_one_message_and_no_crowd(server, tmp_path, url, flags, said):
    url = url.format(url=server.url, tls=server.tls_url, port=server.port, closed=free_port())
    with pytest.raises(InputError, match=said) as refusal:
        testbed.load_test(url, **{"viewers": 5, **flags}, out=tmp_path / "run")
    assert "s3cret" not in str(refusal.value) and "\n" not in str(refusal.value)
    assert not (tmp_path / "run").exists()
    assert not [row for row in server.log() if row["agent"]]


def test_a_server_that_hangs_dies_or_refuses_gives_stalls_and_failures_on_time(trees, tmp_path):
    with ExitStack() as stack:
        refusing = f"if (-f {tmp_path}/down) {{ return 503; }}"
        servers = [
            stack.enter_context(nginx(tmp_path / name, trees, refusing * (name == "c"))) for name in "abc"
        ]
        urls = [f"{each.url}/long/master.m3u8" for each in servers]
        flags = ["--viewers", 30, "--duration", 14, "--ramp", 3, "--buffer-s", 3, "--require", "stall<1"]
        process = started(stack, *urls, *flags, cwd=tmp_path)
        wait_until(lambda: all(has_played(each, 1) for each in servers), "the crowd")
        servers[0].process.send_signal(signal.SIGSTOP)
        servers[1].process.kill()
        (tmp_path / "down").touch()
        printed, said = process.communicate(timeout=60)
    assert process.returncode == 3, said
    (point,) = json.loads(printed)
    assert point["duration_s"] == pytest.approx(14, abs=1) and point["views"] == 30
    assert {"timed out", "connection refused", "HTTP 503"} <= point["errors"].keys()
    assert point["rebuffer_ratio"] > 0.5 and point["buffers_draining"] and point["valid"]
    views = table(point, "views")
    for _, own in views.groupby("video"):
        assert own["rebuffer_s"].max() > 7 and own["failed"].any()
    assert (views["failed"] | (views["rebuffer_s"] > 5)).all()
    assert point["failed_views"] == views["failed"].sum() and point["server"]["requests"] < 30 * 12
    assert " stalled, " in said, "a pipe gets plain lines while it runs"


@pytest.mark.alone
def test_viewers_who_are_kept_out_lead_the_answer_though_nobody_stalled(trees, tmp_path):
    """A segment is larger than nginx's first burst, so two viewers hold it and the others are refused."""
    with nginx(tmp_path / "nginx", trees, "limit_conn all 2; limit_rate 100k;") as server:
        flags = ["--viewers", 10, "--duration", 5, "--ramp", 1, "--require", "failed<1%"]
        said = cli("load-test", f"{server.url}/long/master.m3u8", *flags, cwd=tmp_path, status=3).stdout
    assert "% of views were still waiting to start" in said and "Trust it" not in said


def test_ctrl_c_keeps_what_was_measured_in_an_ordinary_run_folder(server, tmp_path):
    url = f"{server.url}/long/master.m3u8"
    frame = testbed.load_test(url, viewers=2, duration_s="1s", link=2, latency_ms=100, out=tmp_path / "slow")
    assert frame["viewers"].tolist() == [2] and frame.attrs["folder"] == str(tmp_path / "slow")
    assert frame["mean_startup_delay_s"][0] >= 3 * 0.1 + 1 / 2 - 0.01
    with pytest.raises(InputError, match="holds results already"):
        testbed.load_test(url, viewers=2, out=tmp_path / "slow")
    server.log()
    with ExitStack() as stack:
        flags = ["--viewers", "2,4", "--duration", "10m", "--ramp", 0, "--out", "stopped"]
        process = started(stack, url, *flags, cwd=tmp_path, process_group=0)
        wait_until(lambda: has_played(server, 62), "the crowd")
        os.killpg(process.pid, signal.SIGINT)
        printed, said = process.communicate(timeout=60)
    assert process.returncode == 130, said
    (point,) = json.loads(printed)
    assert point["views"] == 2 and point["duration_s"] < 60 and "was stopped" in point["warnings"][0]
    assert len(table(point, "segments")) >= 62
    assert analysis.load_views(tmp_path / "stopped")["cut_short"].tolist() == [True, True]
    assert cli_json("analyze", "stopped", cwd=tmp_path)[0]["viewers"] == 2
    assert "start-up" in cli("compare", "slow", "stopped", cwd=tmp_path).stdout.lower()


def test_a_generator_that_was_the_limit_says_so_and_blames_no_server(server, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nfrom optimizer.viewers import BitrateRule\nclass Rule(BitrateRule):\n"
        "    def choose(self, seen):\n        until = time.process_time() + 0.02\n"
        "        while time.process_time() < until: pass\n        return 0\n"
    )
    url, flags = f"{server.url}/long/master.m3u8", ["--duration", 2, "--ramp", 0, "--processes", 1]

    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))

    with ExitStack() as stack:
        out_of_cpu = started(
            stack, url, *flags, "--viewers", 10, "--rule", "slow:Rule", "--out", "a", cwd=tmp_path
        )
        out_of_files = started(
            stack, url, *flags, "--viewers", 80, "--buffer-s", 2, cwd=tmp_path, preexec_fn=few_files
        )
        for process, limit in ((out_of_cpu, "no CPU to spare"), (out_of_files, "open files")):
            printed, said = process.communicate(timeout=60)
            assert process.returncode == 0, said
            (point,) = json.loads(printed)
            assert not point["valid"] and limit in point["warnings"][0]
            assert all("generator was the limit" in warning for warning in point["warnings"])


def test_segments_far_smaller_than_declared_are_warned_of(tmp_path):
    write_filler(tmp_path / "www", mbps=0.2, segment_s=1, segments=2)
    master = tmp_path / "www/master.m3u8"
    master.with_name("shrunk.m3u8").write_text(master.read_text().replace("=200000", "=2000000"))
    with nginx(tmp_path / "nginx", tmp_path / "www") as server:
        whole, shrunk = (
            testbed.load_test(f"{server.url}/{name}.m3u8", viewers=1, once=True, out=tmp_path / name)
            for name in ("master", "shrunk")
        )
    assert "of the bytes" not in whole["warnings"][0]
    assert "had 10% of the bytes that their bitrates declare" in shrunk["warnings"][0]
