"""Real points on the `local` provider, beside their replays."""

import json
from pathlib import Path

import pandas as pd
import pytest

import testbed
from testbed.experiment.point import runner as point_module
from tests.support import cli_json
from tests.testbed.experiment.scenarios import assert_matches_replay, write_top_quality_plan
from tests.testbed.hosts.edge.viewer import Viewer, report

pytestmark = pytest.mark.alone

QUICK = "--client builtin --speedup 10 --warmup 0"


def test_400_jmeter_views_at_load_065_match_the_replay(deployment, run):
    plan, rate = write_top_quality_plan(deployment.scenario.path, load=0.65)
    (point,) = run(f"--lambda {rate} --views 400 --speedup 10 --plan", plan)
    assert_matches_replay(point)
    assert point["views"] == 400
    assert point["max_load"] == pytest.approx(0.65, abs=0.02)
    assert 0.3 < point["estimate_s"] < point["bound_s"] < point["paper_bound_s"]
    folder = Path(point["dir"])
    assert json.loads((folder / "versions.json").read_text())["JMeter"].startswith("5.")
    for name in ("segments.csv", "client-0.jtl"):
        again = cli_json("analyze", folder / name, "--segment-s", 8, "--startup-s", 1)
        assert (again["views"], again["msd_s"]) == (400, pytest.approx(point["measured_s"], abs=1e-3))


@pytest.mark.slow
def test_every_routing_matches_its_replay_and_deadline_removes_the_stall(deployment, run):
    plan, rate = write_top_quality_plan(deployment.scenario.path, load=0.91)
    flags = f"--lambda {rate} --views 500 --warmup 20 --client builtin --plan"
    blind, least_work = run(flags, plan, "--speedup", 20, "--routing", "plan,least-work")
    (deadline,) = run(flags, plan, "--speedup", 10, "--routing", "deadline")  # a round trip for each chunk
    points = (blind, least_work, deadline)
    for point in points:
        assert_matches_replay(point)
    assert deadline["measured_s"] < blind["measured_s"] / 20
    assert least_work["estimate_s"] is deadline["bound_s"] is None
    assert len({Path(point["dir"], "schedule.csv").read_text() for point in points}) == 1


def test_a_wrong_throttle_makes_the_point_invalid(deployment, tmp_path, monkeypatch):
    install = point_module.install_plan

    def install_wrongly(deployment, edges, *setting, **more):
        shaper = install(deployment, edges, *setting, **more)
        shaper.slow(edges, 1, 0.8)
        return shaper

    monkeypatch.setattr(point_module, "install_plan", install_wrongly)
    testbed.run(deployment.scenario.path, views=60, warmup=0, speedup=20, client="builtin", out=tmp_path)
    (point,) = cli_json("analyze", tmp_path)
    assert not point["valid"]
    assert any("off their planned rate" in text and "cache-1" in text for text in point["warnings"])


def test_a_speedup_far_too_high_makes_the_point_invalid(run):
    (point,) = run("--views 150 --speedup 5000 --client builtin")
    assert not point["valid"]
    assert any("Lower the speed-up from 5000" in text for text in point["warnings"])


def test_losing_n_minus_k_caches_fails_no_view(deployment, run):
    faults = (
        "--fault stop:cache-0@20 --fault stop:cache-3@30 --fault restart:cache-0@70 --fault slow:cache-1@50"
    )
    for point in run(f"--lambda 0.15 --views 60 {QUICK} --routing plan,deadline {faults}"):
        assert_matches_replay(point)
        assert [fault["kind"] for fault in point["faults"]] == ["stop", "stop", "slow", "restart"]
        assert point["estimate_s"] is None
    assert report(deployment)["down"] == []


def test_losing_one_more_ends_cleanly_with_the_failures_counted(deployment, run):
    (point,) = run(f"--views 60 {QUICK} --fault stop:cache-0@20,stop:cache-1@20,stop:cache-2@20")
    views = pd.read_csv(Path(point["dir"], "views.csv"))
    assert not point["valid"]
    assert 0 < point["failed_views"] == views["failed"].sum() < 60
    assert point["measured_s"] == pytest.approx(views["stall_s"][~views["failed"]].mean(), abs=1e-5)
    assert "servers down: 0, 1, 2" in point["warnings"][0]
    assert Viewer(deployment).start().request("/health")[0] == 200
    assert report(deployment)["down"] == []


def test_jmeter_counts_failed_views_too(run):
    faults = "stop:cache-0@15,stop:cache-1@15,stop:cache-2@15,restart:cache-2@40"
    (point,) = run(f"--views 70 --warmup 0 --speedup 10 --fault {faults}")
    failed = pd.read_csv(Path(point["dir"], "views.csv"))["failed"]
    assert failed.any()
    assert not failed.iloc[0]
    assert not failed.iloc[-1]
    assert "servers down" in point["warnings"][0]


def test_a_corrupt_chunk_is_reported_and_the_point_stands(deployment, run):
    packs = {path: path.read_bytes() for path in deployment.folder.glob("hosts/*cache-0/**/*.pack")}
    try:
        for path, sound in packs.items():
            path.unlink()
            path.write_bytes(sound[:-1] + bytes([sound[-1] ^ 1]))
        (point,) = run(f"--views 20 {QUICK}")
    finally:
        for path, sound in packs.items():
            path.write_bytes(sound)
    assert point["valid"], point["warnings"]
    assert any(text.startswith("cache-0 sent a corrupt chunk") for text in point["warnings"])


def test_a_flash_crowd_comes_from_a_trace(run, tmp_path):
    starts = [*range(0, 20, 2), *[20] * 30]
    (tmp_path / "crowd.csv").write_text("start_s\n" + "".join(f"{start}\n" for start in starts))
    (point,) = run("--arrivals crowd.csv --client builtin --speedup 10")
    assert_matches_replay(point)
    assert point["views"] == len(starts)
    assert point["measured_s"] > 1
    assert point["estimate_s"] is None


def test_a_run_too_short_for_its_load_says_so(deployment, run):
    plan, rate = write_top_quality_plan(deployment.scenario.path, load=0.98)
    (point,) = run(f"--lambda {rate} --views 30 {QUICK} --plan", plan)
    assert point["ci95_s"] is None and point["why_no_interval"].startswith("Too few views")
    assert point["steady_s"] > point["measured_s"]
    assert any("far from typical" in text for text in point["warnings"])


@pytest.mark.slow
def test_auto_finds_a_speedup_that_is_valid(run):
    (point,) = run("--views 100 --speedup auto --client builtin")
    assert point["speedup"] > 5
    assert point["valid"], point["warnings"]


def test_calibrate_finds_the_paced_rates(deployment):
    fits = cli_json("calibrate", "-s", deployment.scenario.path, "--speedup", 5)["servers"]
    assert [fit["achieved_mbps"] for fit in fits] == pytest.approx([500, 500, 300, 300, 300], rel=0.03)
    assert [fit["rate_mbps"] for fit in fits] == pytest.approx([500, 500, 300, 300, 300], rel=0.05)
