"""Only points of the same experiment are pooled as seeds."""

import json
import shutil
import sys
import tempfile
import tomllib
from contextlib import chdir
from pathlib import Path

import pytest
import tomli_w
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import optimizer
import testbed
from analysis.comparing.cases import read_cases
from analysis.runs.folder import read_points
from analysis.runs.identity import differing_inputs, experiment_digest
from optimizer import InputError
from testbed.experiment.point.inputs import dotted
from testbed.experiment.run_folder import RunFolder
from testbed.experiment.sweep.folder import SweepFolder
from testbed.experiment.sweep.grid import sweep_of
from testbed.experiment.sweep.request import make_request
from testbed.scenario import load_scenario
from testbed.scenario.overrides import override
from tests.support import ROOT
from tests.testbed.experiment.scenarios import TINY

# Every kind of input. The server's trace also leaves no long run to simulate, so a point takes moments.
SCENARIO = """
seed = 3
code = { n = 3, k = 2 }
playback = { segment_s = 2.0, startup_s = 1.0 }
objective = { theta = 0.1 }
edges = { count = 1, memory_mb = 200, fetch_ahead_segments = 1 }
clients = { count = 1, threads = 10 }
servers = [
  { count = 2, rate_mbps = 20.0, streams = 1, latency_ms = 1.0, random_share = 0.1 },
  { rate_mbps = 30.0, streams = 1, network = { delay_ms = 2.0, jitter_ms = 1.0, trace = "server.txt" } },
]
viewers = [{ rule = "my_bitrate:Mine", buffer_s = 8.0, link = "links", latency_ms = 5.0, watch_s = 30.0 }]
[catalog]
bitrates_mbps = [1, 2]
videos = [{ count = 2, duration_s = 6.0, rate_per_s = 0.1 }, { sizes = "sizes.csv", rate_per_s = 0.1 }]
"""
# Each has a number in it for a test to change.
FILES = {
    "server.txt": "0 30\n5 2{}\n10 30\n",
    "links/one.txt": "0 3\n5 1{}\n10 3\n",
    "sizes.csv": "segment,bitrate_mbps,bytes\n0,1,25000{}\n0,2,500000\n",
    "my_bitrate.py": "from optimizer.viewers import BitrateRule\n"
    "class Mine(BitrateRule):\n    def choose(self, seen): return {} % 2\n",
    "my_routing.py": "from optimizer.routing import ChunkRule\n"
    "class Mine(ChunkRule):\n    def priority(self, view, segment): return {} * segment\n",
}
# Those that can't grow alone: the plan would no longer fit, or the size table.
FIXED = ("code.", "playback.segment_s", "servers.0.count", "catalog.videos.0.count")
KEYS = {
    key: value
    for key, value in dotted(tomllib.loads(SCENARIO))
    if type(value) in (int, float) and not key.startswith(FIXED) and not key.endswith("streams")
}
FLAGS = {"faults": "slow:cache-0@{}", "rates": "0.1{}"}
INPUTS = [*KEYS, *FILES, *FLAGS, "plan"]


def run_in(project, seed, changed=None, by=0):
    """A whole project in a new folder, with at most one input changed. Gives its run's folder."""
    (project / "links").mkdir(parents=True)
    tables = tomllib.loads(SCENARIO)
    if changed in KEYS:
        override(tables, changed, KEYS[changed] + (by if type(KEYS[changed]) is int else by / 100))
    (project / "testbed.toml").write_text(tomli_w.dumps(tables))
    for name, text in FILES.items():
        (project / name).write_text(text.format(by if name == changed else 0))
    flags = {name: text.format(by if name == changed else 0) for name, text in FLAGS.items()}
    try:
        with chdir(project):
            plan = optimizer.uniform_plan(testbed.load_system("testbed.toml"))
            if changed == "plan":
                plan.quality_choice[:] = [0.5 + by / 100, 0.5 - by / 100]
            optimizer.save_plan(plan, "mine.json")
            flags |= {"plans": "mine.json", "routings": "my_routing:Mine", "seeds": seed}
            testbed.run(simulate_only=True, views=5, out="run", **flags)
    finally:
        for name in ("my_bitrate", "my_routing"):
            sys.modules.pop(name, None)
    return project / "run"


def pools(*folders):
    return sorted(len(case.points) for case in read_cases(list(map(Path, folders))))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return run_in(tmp_path_factory.mktemp("first"), seed=1)


def simulate(out, **flags):
    flags = {"simulate_only": True, "views": 5, "policies": "uniform", "faults": "slow:cache-0@9"} | flags
    testbed.run(out=out, **flags)
    return read_points(out)


def test_another_seed_of_a_project_that_has_moved_is_pooled(first, tmp_path):
    assert pools(first, run_in(tmp_path, seed=2)) == [2]


@pytest.mark.heavy
@pytest.mark.parametrize("changed", INPUTS)
@settings(max_examples=2, phases=[Phase.generate])  # shrinking would take minutes
@given(by=st.integers(1, 9), seed=st.integers(2, 2**32))
def test_runs_that_differ_in_any_one_input_are_never_pooled(first, changed, by, seed):
    with tempfile.TemporaryDirectory() as project:
        other = run_in(Path(project), seed, changed, by)
        points = [*read_points(first), *read_points(other)]
        assert points[0]["experiment_digest"] != points[1]["experiment_digest"]
        assert differing_inputs(points)
        assert pools(first, other) == [1, 1]


def test_a_plan_file_that_has_a_policys_name_is_a_series_of_its_own(project):
    plan = optimizer.uniform_plan(testbed.load_system("testbed.toml"))
    plan.quality_choice[:] = [1, 0]
    optimizer.save_plan(plan, "uniform.json")
    simulate("run", plans="uniform.json")
    assert pools("run") == [1, 1]


def test_a_key_beside_the_one_that_is_varied_still_counts(project):
    two = "{ count = 2, rate_mbps = 4, streams = 1 }, { rate_mbps = %d, streams = 1 }"
    for seed, rate in ((1, 4), (2, 5)):
        text = TINY.replace("{ count = 3, rate_mbps = 4, streams = 1 }", two % rate)
        Path("testbed.toml").write_text(text)
        simulate(f"run-{seed}", seeds=seed, vary="servers.0.rate_mbps=6,7")
    assert pools("run-1", "run-2") == [1, 1, 1, 1]


def test_how_a_scenario_is_written_and_how_many_views_it_plays_do_not_count(project):
    (plain,) = simulate("plain")
    Path("testbed.toml").write_text("# a remark\nseed = 1\n" + TINY.replace("rate_mbps = 4", "rate_mbps = 9"))
    (varied,) = simulate("varied", seeds=2, views=7, warmup=1, vary="servers.rate_mbps=4.0")
    assert plain["experiment_digest"] == varied["experiment_digest"]


def test_an_older_folder_is_judged_by_what_it_recorded(first, tmp_path):
    older = shutil.copytree(first, tmp_path / "older")
    for path, key in (
        (*older.glob("*/point.json"), "experiment_digest"),
        (*older.glob("*/content.json"), "media"),
    ):
        stored = json.loads(path.read_text())
        del stored[key]
        path.write_text(json.dumps(stored))
    assert experiment_digest(*read_points(older)) == experiment_digest(*read_points(first))
    for sample in ("1", "1-additions"):
        points = read_points(ROOT / "tests/formats" / sample / "run")
        assert len(set(map(experiment_digest, points))) == 2
    assert differing_inputs(points) == ["viewers.0.rule"]


def test_a_rule_that_is_edited_after_its_import_is_recorded_as_it_runs(project, capsys):
    rule = Path("edited_rule.py")
    rule.write_text(FILES["my_routing.py"].format(1))
    (before,) = simulate("before", routings="edited_rule:Mine")
    rule.write_text(FILES["my_routing.py"].format(-1))
    (after,) = simulate("after", routings="edited_rule:Mine")
    assert (after["replay_s"], after["experiment_digest"]) == (
        before["replay_s"],
        before["experiment_digest"],
    )
    assert "the earlier version is used" in capsys.readouterr().err


def test_a_file_that_changes_during_a_sweep_stops_it(project):
    Path("sizes.csv").write_text(FILES["sizes.csv"].format(0))
    Path("testbed.toml").write_text(TINY.replace("duration_s = 8", 'sizes = "sizes.csv"'))
    sweep = sweep_of(load_scenario(Path("testbed.toml")), make_request("", {"policies": "uniform"}))
    folder, (point,) = SweepFolder(sweep, RunFolder(Path("run"))), sweep.prepare(sweep.places, [])
    Path("sizes.csv").write_text(FILES["sizes.csv"].format(11))
    with (
        pytest.raises(InputError, match=r"sizes\.csv has changed since the sweep began"),
        folder.drafting(point),
    ):
        pass
