"""Real nginx and Varnish in front of a real edge. The tests of the default suite share one deployment."""

import json
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from optimizer.inputs.errors import InputError
from testbed import load_system
from testbed.deployment import Deployment, deploy, destroy
from testbed.deployment.deploying import describe
from testbed.deployment.status import status
from testbed.doctor import examine
from testbed.errors import Failure
from testbed.experiment.point.proxy import read_log, woken_late_s
from testbed.hosts.agent import processes
from testbed.scenario import load_scenario
from tests.support import ROOT, cli, cli_json
from tests.test_release import new_user
from tests.testbed.deployment.samples import AWKWARD
from tests.testbed.experiment.scenarios import assert_matches_replay, run_points, wait_for
from tests.testbed.hosts.edge.viewer import Viewer, load, report
from tests.testbed.machines import NETNS, deployed, leftovers, scenario_file

# The catalog has 160 MB, and the links could carry 0.0125 views of each video a second.
CACHED = """
code = { n = 2, k = 2 }
playback = { segment_s = 4, startup_s = 1 }
servers = [{ count = 2, rate_mbps = 8, streams = 1 }]
catalog = { bitrates_mbps = [2], zipf = 0.9, videos = [{ count = 40, duration_s = 16, rate_per_s = 0.016 }] }
proxy = { kind = "varnish", size_mb = 64 }
"""
LIGHTER = CACHED.replace("0.016", "0.011")
QUICK = "--policy uniform --warmup 0 --speedup 15"


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("proxy") / AWKWARD, CACHED) as deployment:
        yield deployment


def proxy_processes(deployment):
    return processes.tagged(f"{deployment.state.prefix}edge-0/proxy")


def with_proxy(path, **keys):
    return load_scenario(path, {f"proxy.{key}": value for key, value in keys.items()})


def test_viewers_share_segments_that_the_edge_then_serves_once(deployment):
    load(deployment, speedup=20)
    first, second = Viewer(deployment).start(video=39, seed=1), Viewer(deployment).start(video=39, seed=2)
    assert first.segments == second.segments
    assert (first.watch(), first.headers["X-Cache"]) == (first.originals(deployment), "MISS")
    assert (second.watch(), second.headers["X-Cache"]) == (first.originals(deployment), "HIT")
    assert "public, max-age=" in second.headers["Cache-Control"]
    assert report(deployment)["shared_segments"] == 4
    assert (
        first.get("/views/39-0-1-0/0.ts") == first.originals(deployment)[0]
    )  # a view's own URL, as released
    assert first.request("/views/39-0-shared-0123abcd/0.ts")[0] == 404  # of a video that has since changed


def test_the_proxy_is_not_root_and_listens_on_one_port_of_its_host(deployment):
    pids = proxy_processes(deployment)
    assert all(Path(f"/proc/{pid}").stat().st_uid for pid in pids)
    sockets = subprocess.run(["ss", "-Hltnp"], capture_output=True, text=True, check=True).stdout.splitlines()
    listening = [line.split()[3] for line in sockets if any(f"pid={pid}," in line for pid in pids)]
    assert listening == [deployment.edge_url(0).removeprefix("http://")]


def test_what_is_refused_leaves_the_deployment_as_it_was(deployment):
    path, pids = deployment.scenario.path, proxy_processes(deployment)
    path.with_name("bad.j2").write_text("vcl 4.1; nonsense {{ port }};")
    for keys, message in (
        ({"config": "bad.j2"}, "varnish rejects .*bad.j2.*nonsense"),
        ({"config": "bad.j2", "kind": "nginx"}, 'nginx rejects .*bad.j2.*unknown directive "vcl"'),
        ({"size_mb": 1e11}, "size_mb = .* MB of memory on edge-0, which has"),
        ({"size_mb": 0.5}, "size_mb = 0.5 can't hold one segment"),
    ):
        with pytest.raises(InputError, match=message):
            deploy(with_proxy(path, **keys))
    Deployment.open(deployment.scenario)
    assert proxy_processes(deployment) == pids
    assert all(host["healthy"] for host in status(path)["hosts"])


def test_a_proxy_that_dies_makes_the_point_invalid(deployment, tmp_path):
    path = deployment.scenario.path
    log = Path(deployment.state.sites["edge-0"].folder, "proxy", "requests.log")

    def has_a_view():
        try:
            return "sid=" in log.read_text()
        except FileNotFoundError:
            return False

    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_points, path, tmp_path, f"{QUICK} --client builtin --views 20")
        wait_for(lambda: running.done() or has_a_view())
        processes.end(lambda: proxy_processes(deployment))
    (point,) = running.result()
    assert (point["valid"], point["hit_ratio"], point["backend_mbps"]) == (False, None, None)
    assert "The proxy of edge-0 died" in point["warnings"][0]
    assert [host["trouble"] for host in status(path)["hosts"] if not host["healthy"]] == [
        "its proxy is not running"
    ]


def test_varnish_hits_as_the_replay_does_at_a_rate_that_only_it_can_carry(deployment, tmp_path):
    """It follows a point whose proxy died, and owes nothing to it."""
    (point,) = run_points(deployment.scenario.path, tmp_path, f"{QUICK} --client jmeter --views 50")
    assert_matches_replay(point, share=0.1, seconds=0.2)
    assert point["hit_ratio"] == point["byte_hit_ratio"] == pytest.approx(point["replay_hit_ratio"], abs=0.03)
    assert point["estimate_hit_ratio"] == pytest.approx(0.66, abs=0.02)
    assert (point["estimate_s"], point["bound_s"]) == (None, None)
    folder = tmp_path / point["dir"]
    chunks, span_s = (
        pd.read_csv(folder / "streams.csv")["chunks"].sum(),
        pd.read_csv(folder / "views.csv")["start_s"].max(),
    )
    assert chunks / 2 == round(200 * (1 - point["hit_ratio"]))
    assert point["backend_mbps"] == pytest.approx(4 * chunks / span_s, rel=0.03)


def test_players_crowd_into_a_cold_nginx_of_ones_own_and_destroy_leaves_nothing(deployment, tmp_path):
    path = deployment.scenario.path
    path.with_name("mine.j2").write_text(
        '{% extends "nginx.conf.j2" %}{% block own %}add_header X-Mine yes;{% endblock %}'
    )
    own = 'kind = "nginx", start = "cold", config = "mine.j2"'
    viewers = 'viewers = [{ name = "all", share = 1, rule = "throughput", buffer_s = 30 }]\n'
    path.write_text(viewers + CACHED.replace('kind = "varnish"', own))
    deployment = deploy(load_scenario(path))
    viewer = Viewer(deployment).start(video=5)
    viewer.get(viewer.segments[0])
    assert viewer.headers["X-Mine"] == "yes"

    (tmp_path / "crowd.csv").write_text("start_s,video\n" + "0,5\n" * 10)
    (point,) = run_points(path, tmp_path, "--arrivals crowd.csv --lambda 0.001 --policy uniform --speedup 4")
    assert point["valid"], point["warnings"]
    assert (point["hit_ratio"], point["replay_hit_ratio"], point["estimate_hit_ratio"]) == (0.9, 0.9, None)
    assert any("nginx looks for it every 500 real milliseconds" in warning for warning in point["warnings"])

    refused = cli("repeat", Path(point["dir"]).parent, cwd=tmp_path, status=2).stderr
    assert "proxy.config = mine.j2, which is code of its author's" in refused

    pids = proxy_processes(deployment)
    master = int(Path(deployment.state.sites["edge-0"].folder, "proxy", "nginx.pid").read_text())
    os.kill(master, signal.SIGKILL)  # its workers go on, and have lost their environment
    time.sleep(0.1)
    assert len(proxy_processes(deployment)) >= 2
    destroy(path)
    assert leftovers(path) == []
    assert not processes.matching(lambda pid: pid in pids and bool(os.readlink(f"/proc/{pid}/cwd")))


def assert_three_kinds_are_ranked(testbed):
    """`testbed` runs a command in the scenario's folder, and gives its JSON."""
    try:
        testbed("deploy")
        flags = "--vary proxy.kind=none,nginx,varnish --policy uniform --views 60 --speedup 8 --out kinds"
        none, nginx, varnish = testbed("run", *flags.split(), "--client", "builtin")
        pairs = testbed("compare", "kinds")
    finally:
        testbed("destroy")
    assert [point["warnings"] for point in (none, nginx, varnish) if not point["valid"]] == []
    assert none["schedule_digest"] == nginx["schedule_digest"] == varnish["schedule_digest"]
    assert none["hit_ratio"] is None
    assert none["backend_mbps"] == pytest.approx(
        varnish["backend_mbps"] / (1 - varnish["hit_ratio"]), rel=0.01
    )
    assert [pair["paired"] for pair in pairs] == [True] * 3
    winners = [pair.get(pair["better"]) for pair in pairs if none["dir"] in (pair["a"], pair["b"])]
    assert sorted(winners) == sorted([nginx["dir"], varnish["dir"]])


@pytest.mark.slow
def test_the_three_kinds_are_ranked_on_netns(tmp_path):
    (tmp_path / "testbed.toml").write_text(LIGHTER + NETNS)
    assert_three_kinds_are_ranked(partial(cli_json, cwd=tmp_path))
    assert leftovers(tmp_path / "testbed.toml") == []


@pytest.mark.slow
def test_the_three_kinds_are_ranked_without_root():
    with new_user(ROOT) as (home, testbed):
        (home / "testbed.toml").write_text(LIGHTER)
        assert_three_kinds_are_ranked(lambda *words: json.loads(testbed(*words, "--json").stdout))
        assert leftovers(home / "testbed.toml") == []


@pytest.mark.heavy
def test_a_missing_proxy_comes_with_its_package(tmp_path, monkeypatch):
    found = processes.program
    monkeypatch.setattr(processes, "program", lambda name: None if name == "varnishd" else found(name))
    with scenario_file(tmp_path, CACHED) as path:
        with pytest.raises(Failure, match=r"has no varnishd.*apt-get install varnish"):
            describe(load_scenario(path))
        lacking = [check.name for check in examine(load_scenario(path)) if check.needed and not check.ok]
    assert lacking == ["varnish"]


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("{{ prot }}", "'prot' is undefined.*Its variables are kind, address, port"),
        ("\n{% if %}", "can't be filled in at line 2"),
        ("events {}", "writes no requests.log"),
    ],
)
def test_a_template_that_cannot_work_is_refused_with_no_hosts(template, message, tmp_path):
    (tmp_path / "mine.j2").write_text(template)
    (tmp_path / "testbed.toml").write_text(CACHED)
    with pytest.raises(InputError, match=message):
        describe(with_proxy(tmp_path / "testbed.toml", kind="nginx", config="mine.j2"))


def test_the_table_is_checked_and_the_kind_none_is_no_proxy(tmp_path):
    path = tmp_path / "testbed.toml"
    path.write_text(CACHED.replace(", size_mb = 64", ""))
    with pytest.raises(InputError, match=r"proxy\.size_mb is missing"):
        load_scenario(path)
    with pytest.raises(InputError, match=r"fetch_ahead_segments = 2 can't be used with a proxy"):
        load_scenario(path, {"proxy.size_mb": 64, "edges.fetch_ahead_segments": 2})
    path.write_text(CACHED.replace('"varnish"', '"none"'))
    assert load_system(path).proxy is None


def test_both_proxies_logs_are_read_and_only_requests_that_waited_count_as_late():
    log = read_log(
        "10.000 0.200 200 MISS 9 /views/1-0-shared-ab/0.ts sid=\\x221\\x22\n"
        "10.400 0.500 200 HIT 9 /views/1-0-shared-ab/0.ts sid=\\x222\\x22\n"
        '11.000000 0.000100 200 hit 9 /views/1-0-shared-ab/0.ts sid=\\"3\\"\n'
        "11.100 0.000 200 HIT 9 /views/1-0-shared-ab/0.ts -\n"
        "11.200 0.000 502 MISS 9 /views/1-0-shared-ab/1.ts sid=\\x224\\x22\n"
        "11.300 0.000 200 - 9 /views/1-0-shared-ab/media.m3u8 sid=\\x225\\x22\n"
        "11.4"
    )
    assert log[["seed", "hit"]].to_numpy().tolist() == [[1, False], [2, True], [3, True]]
    assert woken_late_s(log.assign(edge=0)).tolist() == [pytest.approx(0.4)]
