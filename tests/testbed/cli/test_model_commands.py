import csv

import pytest

from tests.optimizer.cases import EXPECTED
from tests.support import CASES, cli, cli_json

CLEAN = ("-s", CASES / "clean-links.toml")
BEST = ("--plan", CASES / "clean-links.best.json")
PLAYERS = """
code = { n = 3, k = 2 }
playback = { segment_s = 4, startup_s = 1 }
servers = [{ count = 3, rate_mbps = 100, streams = 1 }]
catalog = { bitrates_mbps = [1, 2, 4], videos = [{ duration_s = 60, rate_per_s = 0.1 }] }
viewers = [{ rule = "fixed", quality = 1, link = 9 }]
"""


def test_predict_repeats_the_figures_of_a_written_plan(tmp_path):
    options = (*CLEAN, "--lambda", 0.08, "--theta", 0.02)
    planned = cli_json("plan", *options, "--policy", "PSP-QTB", "-o", tmp_path / "plan.json")
    assert cli_json("predict", *options, "--plan", tmp_path / "plan.json") == pytest.approx(planned)
    assert 0 < planned["estimate_s"] < planned["bound_s"] < planned["paper_bound_s"]


def test_a_plan_is_shown_with_its_throttles_and_tc_commands():
    shown = cli("plan", *CLEAN, "--policy", "uniform", "--tc").stdout
    rows = [line.split() for line in shown.splitlines()]
    assert ["2", "4", "of", "4", "75.0", "0.727", "0", "1", "2"] in rows
    assert ["1", "2.75", "33.3%"] in rows
    assert "htb" in shown


def test_plan_keeps_to_a_bitrate_and_suggests_balanced_placement():
    unequal = ("plan", "-s", CASES / "unequal-servers.toml", "--policy", "uniform", "--bitrate", 3)
    done = cli(*unequal)
    assert "3.000 Mbit/s" in done.stdout and 'placement = "balanced"' in done.stderr
    refusal = cli(*unequal, "--lambda", 0.02, status=2).stderr
    assert "No plan can carry" in refusal and 'placement = "balanced"' in refusal


def test_nova_writes_its_trace(tmp_path):
    planned = cli_json("plan", *CLEAN, "--solver", "nova", "--trace", tmp_path / "trace.csv")
    steps = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert float(steps[0]["objective"]) > 90
    assert float(steps[-1]["objective"]) == pytest.approx(planned["objective"], rel=1e-3)


def test_another_routing_is_simulated_and_has_no_analytical_figures():
    planned = cli_json("plan", *CLEAN, "--routing", "least-work")
    assert planned["estimate_s"] is planned["bound_s"] is planned["paper_bound_s"] is None
    assert planned["simulated_s"] < EXPECTED["clean-links"]["best"]["simulated_s"]


def test_players_are_simulated_and_have_no_analytical_figures(tmp_path):
    (tmp_path / "testbed.toml").write_text(PLAYERS)
    scenario, plan = ("-s", tmp_path / "testbed.toml"), tmp_path / "plan.json"
    planned = cli_json("plan", *scenario, "--policy", "uniform", "-o", plan)
    assert planned["estimate_s"] is planned["bound_s"] is None
    assert planned["mean_bitrate_mbps"] == planned["qoe"] == pytest.approx(2)
    assert "no estimate or bound, as viewers have players" in cli("predict", *scenario, "--plan", plan).stderr
    shown = cli("simulate", *scenario, "--plan", plan, "--views", 1000).stdout
    assert "rebuffering   0.000 s" in shown and "QoE           2.000" in shown


def test_predict_warns_of_an_overloaded_plan():
    done = cli("predict", *CLEAN, *BEST, "--lambda", 0.2, "--json")
    assert '"estimate_s": null' in done.stdout and '"max_load": 1.20' in done.stdout
    assert "overloaded" in done.stderr and "below lambda = 0.166" in done.stderr


def test_simulate_agrees_with_queueing_theory(tmp_path):
    one_queue = ("-s", CASES / "one-queue.toml")
    cli("plan", *one_queue, "-o", tmp_path / "plan.json")
    simulated = cli_json("simulate", *one_queue, "--plan", tmp_path / "plan.json", "--views", 200_000)
    assert simulated["views"] == 200_000
    assert simulated["ci95_s"][0] < simulated["msd_s"] < simulated["ci95_s"][1]
    assert simulated["msd_s"] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("plan", *CLEAN, "--lambda", 1), "highest lambda that can be carried is 0.35"),
        (("plan", *CLEAN, "--theta", 0.1, "--max-stall", 1), "Give one of them"),
        (("plan", *CLEAN, "--theta", "nan"), "from 0"),
        (("plan", *CLEAN, "-o", CASES / "no-such-folder" / "plan.json"), "folder that exists"),
        (("predict", "-s", CASES / "noisy-servers.toml", *BEST), "made for another scenario"),
        (("reproduce", "stream"), "Did you mean 'streams'"),
    ],
)
def test_bad_input_gets_one_message(arguments, message):
    assert message in cli(*arguments, status=2).stderr


def test_a_plan_never_overwrites_the_scenario(tmp_path):
    text = (CASES / "one-queue.toml").read_text()
    (tmp_path / "testbed.toml").write_text(text)
    cli("plan", "-o", "testbed.toml", cwd=tmp_path, status=2)
    assert (tmp_path / "testbed.toml").read_text() == text


@pytest.mark.parametrize(
    ("options", "message"), [(("--policy", "uniform"), "no steps to record"), (("-o", "t.csv"), "both name")]
)
def test_a_trace_that_would_be_empty_or_overwrite_the_plan_is_refused(tmp_path, options, message):
    refused = cli("plan", *CLEAN, "--solver", "nova", "--trace", "t.csv", *options, cwd=tmp_path, status=2)
    assert message in refused.stderr
    assert not list(tmp_path.iterdir())
