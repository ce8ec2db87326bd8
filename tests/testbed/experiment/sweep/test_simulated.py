"""Sweeps and their folders, played by the simulator alone."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import analysis
import optimizer
import testbed
from optimizer import InputError
from testbed.experiment.point.inputs import write_inputs
from testbed.experiment.run_folder import RunFolder
from testbed.experiment.sweep.folder import SweepFolder, usual_path
from testbed.experiment.sweep.grid import sweep_of
from testbed.experiment.sweep.request import make_request
from testbed.scenario import load_scenario
from tests.support import ROOT
from tests.testbed.experiment.scenarios import TINY, simulate

pytestmark = pytest.mark.usefixtures("project")


def sweep(**flags):
    return sweep_of(load_scenario(Path("testbed.toml")), make_request("", {"policies": "uniform", **flags}))


def test_each_axis_is_a_column_and_points_that_can_share_their_views_do():
    points = simulate(seeds=[1, 2], vary={"code": [{"n": 3, "k": 2}, {"n": 3, "k": 1}]})
    assert points[["code", "seed"]].to_numpy().tolist() == [
        [code, seed] for code in ("{n=3,k=2}", "{n=3,k=1}") for seed in (1, 2)
    ]
    assert points["measured_s"].isna().all()
    assert points["replay_s"].nunique() == 4
    assert points.groupby("seed")["schedule_digest"].nunique().tolist() == [1, 1]
    assert [testbed.load_system(Path(folder, "scenario.toml")).k for folder in points["dir"]] == [2, 2, 1, 1]
    assert set(analysis.load_points("run")["dir"]) == set(points["dir"])
    assert analysis.load_views("run").groupby(["code", "seed"]).size().tolist() == [30] * 4
    assert not Path(".testbed").exists()


def test_two_plans_of_one_policy_are_each_played_beside_a_baseline():
    plan = optimizer.uniform_plan(testbed.load_system("testbed.toml"))
    for name, shares in (("low", [1, 0]), ("high", [0, 1])):
        plan.quality_choice[:] = shares
        optimizer.save_plan(plan, f"{name}.json")
    points = simulate(plans=["low.json", "high.json"])
    assert points["plan"].fillna("").tolist() == ["", "low", "high"]
    assert points["mean_bitrate_mbps"].tolist()[1:] == [1, 2]
    shutil.copy("low.json", "high.json")
    with pytest.raises(InputError, match="another version of the plan high"):
        simulate(plans="high.json")


def test_a_balanced_schedule_is_typical_and_a_point_that_is_added_later_plays_it_too():
    (first,) = simulate(schedule="balanced", views=100).itertuples()
    assert (first.schedule, first.warnings) == ("balanced", "")
    assert first.schedule_candidates > 1
    assert first.replay_s == pytest.approx(first.simulated_s, rel=0.06)
    both = simulate(schedule="balanced", views=100, routings="plan,least-work")
    assert set(both["schedule_digest"]) == {first.schedule_digest}


def test_the_flag_outranks_the_key_and_a_random_schedule_is_the_released_one():
    Path("testbed.toml").write_text(TINY + '[experiment]\nschedule = "balanced"\n')
    assert sweep().settings["--schedule"] == "balanced"
    sample = ROOT / "tests/formats/1/run/lambda-0.4_uniform_plan"
    Path("old.toml").write_text(
        (sample / "scenario.toml").read_text() + '[experiment]\nschedule = "balanced"\n'
    )
    points = simulate(scenario="old.toml", rates=0.4, views=24, warmup=4, schedule="random")
    assert Path(points["dir"][0], "schedule.csv").read_text() == (sample / "schedule.csv").read_text()


def test_a_plan_for_a_trace_does_not_depend_on_its_neighbours():
    Path("crowd.csv").write_text("start_s\n" + "".join(f"{n / 10}\n" for n in range(30)))
    alone, beside = (
        (made := sweep(arrivals="crowd.csv", policies=policies)).prepare(made.places, [])[0]
        for policies in ("optimized", "optimized,uniform")
    )
    assert alone.place == beside.place
    assert (alone.plan.quality_choice == beside.plan.quality_choice).all()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"vary": "code.kk=1"}, "code.kk is not a known key. Did you mean 'k'"),
        ({"vary": "code.k=1,9"}, "code.k = 9 is above code.n"),
        ({"vary": "servers.rate_mbps=0.5,0.4"}, "With servers.rate_mbps = 0.5: "),
        ({"seeds": range(1001)}, "at most 1,000"),
        ({"then_destroy": True}, "--then-destroy has no part"),
    ],
)
def test_every_value_is_checked_before_anything_is_written(flags, words):
    with pytest.raises(InputError, match=words):
        simulate(**flags)
    assert os.listdir() == ["testbed.toml"]


def test_precision_sets_the_views_and_one_that_would_take_days_is_refused():
    def views(precision):
        made = sweep(precision=precision, speedup=100)
        return made.prepare(made.places, [])[0].schedule.measured.sum()

    assert views("10%") > 2 * views("30%")
    with pytest.raises(InputError, match=r"would take about .* (days|hours)"):
        (made := sweep(precision="3%", speedup=0.1)).prepare(made.places, [])


def test_a_folder_of_another_scenario_is_refused_by_the_key_that_differs():
    simulate()
    Path("testbed.toml").write_text(TINY.replace("streams = 1", "streams = 2"))
    with pytest.raises(InputError, match=r"scenario key servers.0.streams was 1, and this one's is 2"):
        simulate()
    Path("testbed.toml").write_text("# only a comment\n" + TINY)
    with pytest.raises(InputError, match="--views was 30, and this one's is 31"):
        simulate(views=31)
    with pytest.raises(InputError, match="--simulate-only was true"):
        SweepFolder(sweep(views=30), RunFolder(Path("run")))


def test_a_folder_of_the_first_release_resumes_and_wants_its_invalid_point_at_any_speedup():
    shutil.copytree(ROOT / "tests/formats/1/run", "run")
    shutil.copy("run/lambda-0.4_uniform_plan/scenario.toml", "testbed.toml")
    made = sweep(rates=[0.4, 0.5], views=24, warmup=4, speedup=2)
    assert SweepFolder(made, RunFolder(Path("run"))).wanting() == made.places[1:]
    stored = Path("run/lambda-0.4_uniform_plan/point.json")
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"valid": False}))
    assert SweepFolder(made, RunFolder(Path("run"))).wanting() == made.places


def test_the_first_releases_unfinished_folder_is_found_without_out():
    sample = ROOT / "tests/formats/1/run"
    combinations = [(rate, policy, "plan") for rate in (0.4, 0.5) for policy in ("optimized", "uniform")]
    named = json.dumps([json.loads((sample / "run.json").read_text())["settings"], {}, combinations])
    old = shutil.copytree(sample, Path("runs", f"testbed-{hashlib.sha256(named.encode()).hexdigest()[:6]}"))
    shutil.copy(sample / "lambda-0.4_uniform_plan/scenario.toml", "testbed.toml")
    flags = {"policies": "optimized,uniform", "views": 24, "warmup": 4}
    assert usual_path(sweep(rates="0.4,0.5", **flags)) == old
    assert usual_path(sweep(rates="0.4,0.6", **flags)) != old


def test_a_file_of_the_same_name_from_elsewhere_is_noticed_or_for_an_old_folder_warned_of(capsys):
    for folder, size in (("a", 250_000), ("b", 260_000)):
        Path(folder).mkdir()
        Path(folder, "sizes.csv").write_text(f"segment,bitrate_mbps,bytes\n0,1,{size}\n0,2,500000\n")
        Path(f"{folder}.toml").write_text(TINY.replace("duration_s = 8", f'sizes = "{folder}/sizes.csv"'))
    simulate(scenario="a.toml")
    with pytest.raises(InputError, match=r"another version of the file of catalog\.videos\.0\.sizes"):
        simulate(scenario="b.toml")
    run = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps({key: run[key] for key in run.keys() - {"files"}}))
    simulate(scenario="a.toml", seed=2)
    assert "kept no digest" in capsys.readouterr().err


def test_what_the_clients_measured_outlives_an_error_and_a_kill(monkeypatch):
    made = sweep(views=5)
    folder, (point,) = SweepFolder(made, RunFolder(Path("run"))), made.prepare(made.places, [])
    folder.begin(point)
    with pytest.raises(ZeroDivisionError), folder.drafting(point) as draft:
        (draft / "client-0.jtl").write_text("before an error")
        raise ZeroDivisionError
    draft.mkdir()
    (draft / "client-0.jtl").write_text("before a kill")
    folder.begin(point)
    kept = sorted(path.read_text() for path in Path("run/set-aside").glob("*/client-0.jtl"))
    assert kept == ["before a kill", "before an error"]
    assert SweepFolder(made, RunFolder(Path("run"))).wanting() == made.places


def test_the_command_works_beside_files_named_like_our_packages():
    for name in ("analysis.py", "optimizer.py"):
        Path(name).write_text("raise SystemExit('the wrong one')")
    command = [sys.executable, "-m", "testbed", "run", "--views", "0"]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": "."}, capture_output=True, text=True)
    assert "--views is 0" in done.stderr


def test_players_choose_the_builtin_client_and_their_rule_and_traces_go_with_the_point():
    Path("traces").mkdir()
    Path("traces/a.json").write_text('[{"duration_ms": 1000, "bandwidth_kbps": 3000, "latency_ms": 0}]')
    Path("lowest.py").write_text(
        "from optimizer.viewers import BitrateRule\n"
        "class Lowest(BitrateRule):\n    def choose(self, seen): return 0\n"
    )
    vary = {"viewers.rule": ["bola", "lowest:Lowest"], "viewers.link": "traces", "viewers.buffer_s": 6}
    with pytest.raises(InputError, match="JMeter can't adapt"):
        sweep(vary=vary, client="jmeter")
    made = sweep(vary=vary, views=5)
    assert made.request.client == "builtin"
    assert (list(made.versions["rules"]), list(made.versions["files"])) == (["lowest:Lowest"], ["traces"])
    Path("run/point").mkdir(parents=True)
    write_inputs(Path("run/point"), made.prepare(made.places[1:], [])[0])
    assert Path("run/point/rule/lowest.py").exists()
    assert len(list(Path("run/inputs").glob("*/traces/a.json"))) == 1


def test_a_second_command_on_one_folder_is_refused_and_leaves_the_firsts_draft_alone():
    with RunFolder(Path("run")):
        Path("run/.lambda-0.3_uniform_plan.part").mkdir()
        with pytest.raises(InputError, match="another testbed command is writing to run"):
            simulate()
        assert os.listdir("run") == [".lambda-0.3_uniform_plan.part"]
    assert len(simulate()) == 1
    assert sorted(os.listdir("run")) == ["lambda-0.3_uniform_plan", "run.json"]


def test_a_plan_that_moves_a_video_is_simulated_and_for_a_real_run_the_cure_works():
    text = TINY.replace("count = 3", "count = 4").replace("count = 2, ", "")
    Path("testbed.toml").write_text(text)
    system = testbed.load_system("testbed.toml")
    elsewhere = [1, 2, 3] if 0 in system.placement else [0, 1, 2]
    plan = replace(optimizer.uniform_plan(system), placement=np.array([[elsewhere] * 2]))
    optimizer.save_plan(plan, "moved.json")
    assert simulate(plans="moved.json", policies=None, faults="slow:cache-0@9")["valid"].all()
    with pytest.raises(InputError, match="an entry of its own") as refusal:
        sweep(plans="moved.json")
    cure = re.search(r"placement = \[.*?\]", str(refusal.value))[0]
    Path("testbed.toml").write_text(text.replace("duration_s = 8", f"duration_s = 8, {cure}"))
    assert len(sweep(plans="moved.json").places) == 2
