"""Playing a folder again, somewhere else."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

import testbed
from optimizer import InputError
from testbed.experiment import demo, repeat, temporary_testbed
from testbed.experiment.point.record import write_simulated
from testbed.experiment.sweep.folder import sweep_folder
from testbed.experiment.sweep.playing import Swept
from tests.optimizer.routing.test_own_rules import EXAMPLE
from tests.support import cli, cli_json
from tests.testbed.experiment.scenarios import TINY
from tests.testbed.machines import leftovers, scenario_file

SIZES = "segment,bitrate_mbps,bytes\n" + "".join(
    f"{segment},{rate},{rate * 250_000}\n" for segment in range(4) for rate in (1, 2)
)
FAR_AWAY = '[provider]\nkind = "ssh"\ncaches = ["a", "b", "c"]\nedges = ["d"]\nclients = ["e"]\n'


@pytest.fixture
def moved(tmp_path, monkeypatch):
    """Simulates a sweep in one place, and gives its folder in another, with the first gone."""

    def make(text, files, **flags):
        for name, content in {"testbed.toml": text, **files}.items():
            (tmp_path / "theirs").mkdir(exist_ok=True)
            (tmp_path / "theirs" / name).write_text(content)
        monkeypatch.chdir(tmp_path / "theirs")
        testbed.run(simulate_only=True, views=5, policies="uniform", out=tmp_path / "ours/run", **flags)
        monkeypatch.chdir(tmp_path / "ours")
        shutil.rmtree(tmp_path / "theirs")
        return Path("run")

    return make


@pytest.fixture
def undeployed(monkeypatch):
    """The sweeps that `repeat` would have deployed and played."""
    sweeps = []
    monkeypatch.setattr(
        repeat, "play_on_temporary_testbed", lambda sweep, out: sweeps.append(sweep) or Swept(out, [])
    )
    return sweeps


def test_it_has_the_same_views_and_size_table_and_none_of_their_hosts(moved, undeployed):
    folder = moved(
        TINY.replace("duration_s = 8", 'sizes = "sizes.csv"') + FAR_AWAY, {"sizes.csv": SIZES}, warmup=3
    )
    testbed.repeat(folder)
    (sweep,) = undeployed
    assert sweep.scenario.provider.kind == "local"
    (point,) = sweep.prepare(sweep.places, [])
    point.schedule.to_csv(Path("again.csv"))
    assert Path("again.csv").read_text() == next(folder.glob("*/schedule.csv")).read_text()

    shutil.rmtree(folder / "inputs")
    Path("sizes.csv").write_text(SIZES + "\n")
    digest = hashlib.sha256(SIZES.encode()).hexdigest()
    with pytest.raises(
        InputError, match=f"sizes.csv: {len(SIZES)} bytes, SHA-256 {digest} .* is another file"
    ):
        testbed.repeat(folder)


def test_it_runs_no_rule_of_the_folder_unless_told_to(moved, undeployed):
    folder = moved(TINY, {})
    (stored,) = folder.glob("*/point.json")
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"routing": "their_rules:QuickStart"}))
    (stored.parent / "rule").mkdir()
    (stored.parent / "rule/their_rules.py").write_text(EXAMPLE + "\nopen('ran', 'w').close()\n")
    with pytest.raises(InputError, match="--trust-code"):
        testbed.repeat(folder)
    assert [path.name for path in Path().iterdir()] == ["run"]
    testbed.repeat(folder, trust_code=True)
    assert Path("ran").exists()


def test_a_provider_of_ones_own_keeps_its_files_and_not_its_tag(moved, undeployed):
    folder = moved(TINY + '[experiment]\nschedule = "Random"\n', {})
    Path("init.yml").write_text("#cloud-config\n")
    cloud = '[provider]\nkind = "openstack"\nimage = "any"\ntag = "testbed-mine"\nuser_data = "init.yml"\n'
    Path("mine.toml").write_text(TINY + cloud)
    testbed.repeat(folder, scenario="mine.toml")
    provider = undeployed[0].scenario.provider
    assert (provider.image, provider.tag, provider.user_data) == (
        "any",
        None,
        str(Path("init.yml").resolve()),
    )


def test_a_deploy_that_is_refused_is_not_followed_by_a_destroy(moved, monkeypatch):
    def refuse(scenario):
        raise InputError("refused")

    monkeypatch.setattr(temporary_testbed, "deploy", refuse)
    monkeypatch.setattr(
        temporary_testbed, "destroy", lambda path: pytest.fail("it destroyed what it did not make")
    )
    with pytest.raises(InputError, match="refused"):
        testbed.repeat(moved(TINY, {}))


def test_the_same_command_resumes_a_repeat_that_was_stopped_and_then_starts_anew(moved, monkeypatch):
    folder, played = moved(TINY, {}, rates=[0.1, 0.2, 5], faults="slow:cache-0@9"), []

    def play_one_point(sweep, out):
        with sweep_folder(sweep, out) as run:
            point = sweep.prepare(run.wanting(), run.finished)[0]
            run.begin(point)
            with run.drafting(point) as draft:
                write_simulated(draft, point)
        played.append((out.name, point.place["lambda"]))
        assert sweep.scenario.path == out.resolve() / "repeat.toml"
        raise KeyboardInterrupt

    monkeypatch.setattr(repeat, "play_on_temporary_testbed", play_one_point)
    for client in ("builtin", "jmeter", "builtin", "builtin"):
        with pytest.raises(KeyboardInterrupt):
            testbed.repeat(folder, client=client)
    assert played == [("run-repeat", 0.1), ("run-repeat-2", 0.1), ("run-repeat", 0.2), ("run-repeat-3", 0.1)]


def test_it_loads_no_url_that_a_folder_names(moved, undeployed):
    folder = moved(TINY, {}, faults="slow:cache-0@9")
    (stored,) = folder.glob("*/point.json")
    theirs = {"urls": ["http://127.0.0.1:9/master.m3u8"], "viewers": 50, "lambda": None}
    stored.write_text(json.dumps(json.loads(stored.read_text()) | theirs))
    for given in (folder, stored.parent):
        with pytest.raises(InputError, match="type `testbed load-test URL --viewers 50`"):
            testbed.repeat(given)
    assert (undeployed, [path.name for path in Path().iterdir()]) == ([], ["run"])


@pytest.mark.slow
@pytest.mark.alone
def test_codes_and_segment_lengths_go_into_one_figure_and_repeat_agrees(tmp_path):
    text = TINY.replace("count = 3", "count = 5").replace("rate_mbps = 4", "rate_mbps = 2.5")
    flags = (
        "--policy uniform --views 30 --warmup 5 --schedule balanced --speedup 8 --client builtin --out run"
    )
    vary = ["--vary", "code={n=5,k=3},{n=3,k=1}", "--vary", "playback.segment_s=1,2"]
    with scenario_file(tmp_path / "theirs", text) as path:
        cli("deploy", cwd=path.parent)
        first = cli_json("run", *flags.split(), *vary, cwd=path.parent)
        assert "nothing changed" in cli("deploy", cwd=path.parent).stderr
    cli("report", "run", cwd=path.parent)
    assert (path.parent / "run/figures/msd.png").exists()
    shutil.move(path.parent / "run", tmp_path / "moved")
    shutil.rmtree(path.parent)
    again = cli_json("repeat", "moved", "--out", "again", cwd=tmp_path)
    assert leftovers(tmp_path / "again/repeat.toml") == []
    assert len(again) == 4
    for point in first:
        (twin,) = (each for each in again if each["vary"] == point["vary"])
        print(point["vary"], point["measured_s"], twin["measured_s"], point["replay_s"])
        assert point["valid"] and twin["valid"]
        assert twin["schedule_digest"] == point["schedule_digest"]
        assert twin["measured_s"] == pytest.approx(point["measured_s"], rel=0.05, abs=0.1)


@pytest.mark.heavy
def test_the_demo_also_goes_back_to_the_folder_in_which_it_was_stopped(project, monkeypatch):
    monkeypatch.setattr(demo, "play_on_temporary_testbed", lambda sweep, out: out.name)
    Path("runs/demo").mkdir(parents=True)
    Path("runs/demo/demo.toml").write_text(TINY)
    assert [demo.run_demo(None, 10, 10, "builtin", "testbed demo") for _ in range(2)] == ["demo-2"] * 2
