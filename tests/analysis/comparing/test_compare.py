import shutil

import pytest

from analysis import compare, load_points
from analysis.runs.folder import read_points
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json
from tests.analysis.sample_run import write_run
from tests.support import ROOT

FAST, SLOW = {"policy": "optimized", "faster": 1.5}, {"policy": "uniform"}
LONG = {"long_run": True}


def only(*folders):
    (row,) = compare(*folders).to_dict("records")
    return row


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("pair"), SLOW | LONG, FAST | LONG)


def test_the_better_one_is_named_with_the_long_run_difference(pair):
    row, truth = only(pair), load_points(pair).set_index("policy")["simulated_s"]
    assert (row["a"], row["b"]) == (str(pair / "point-1"), str(pair / "point-0"))
    assert row["ci95_low_s"] < truth["optimized"] - truth["uniform"] < row["ci95_high_s"] < 0
    assert (row["verdict"], row["better"], row["paired"], row["long_run"]) == ("less", "a", True, True)
    assert row["sentence"].startswith("optimized is better than uniform: it has ")
    assert row["bitrate_difference_mbps"] == pytest.approx(0, abs=0.01)


def test_the_order_of_folders_gives_the_sign(pair):
    usual, turned = only(pair), only(pair / "point-0", pair / "point-1")
    assert turned["stall_difference_s"] == pytest.approx(-usual["stall_difference_s"])
    assert (turned["verdict"], turned["better"], turned["sentence"]) == ("more", "b", usual["sentence"])


def test_a_folder_given_twice_counts_once(pair):
    assert only(pair, pair / "point-0", pair) == only(pair)


def test_a_copy_is_compared_with_its_original_and_not_pooled(pair, tmp_path):
    shutil.copytree(pair, tmp_path / "again")
    row = only(pair / "point-0", tmp_path / "again" / "point-0")
    assert (row["stall_difference_s"], row["verdict"]) == (0, "undecided")
    assert "run again can't be told apart" in row["sentence"]


def test_too_few_views_give_the_number_that_would_decide(tmp_path):
    write_run(tmp_path, SLOW | {"seed": 1}, FAST | {"faster": 1.05, "seed": 2})
    row = only(tmp_path)
    assert (row["verdict"], row["paired"]) == ("undecided", False)
    assert row["views_to_decide"] > 60
    assert f"About {row['views_to_decide']:,} views" in row["sentence"]


def test_a_handful_of_views_give_a_difference_and_no_interval(tmp_path):
    row = only(write_run(tmp_path, SLOW | {"views": 10}, FAST | {"views": 10}))
    assert (row["verdict"], row["ci95_low_s"]) == ("undecided", None)
    assert row["stall_difference_s"] < 0
    assert "at least 20" in row["sentence"]


def test_less_stall_for_less_bitrate_is_a_trade_off(tmp_path):
    row = only(write_run(tmp_path, SLOW | LONG, FAST | LONG | {"simulated_bitrate_mbps": 1.0}))
    assert (row["verdict"], row["bitrate_verdict"], row["better"]) == ("less", "less", None)
    assert "trade-off" in row["sentence"]


def test_a_point_that_departs_from_its_replay_is_compared_as_measured(tmp_path):
    row = only(write_run(tmp_path, SLOW | LONG, FAST | LONG | {"late_s": 30}))
    assert (row["verdict"], row["long_run"]) == ("more", False)
    assert row["stall_difference_s"] == pytest.approx(row["own_views_difference_s"])
    assert "optimized departed from the replay" in row["sentence"]


def test_a_point_that_is_not_valid_decides_nothing(tmp_path):
    row = only(write_run(tmp_path, SLOW | {"valid": False, "late_s": 30}, FAST))
    assert (row["verdict"], row["sentence"]) == ("undecided", "No verdict, as uniform is not valid.")


def test_seeds_are_pooled_over_folders_without_those_that_are_not_valid(tmp_path):
    runs = [write_run(tmp_path / str(seed), SLOW | {"seed": seed}, FAST | {"seed": seed}) for seed in (1, 2)]
    broken = write_run(tmp_path / "broken", SLOW | {"seed": 3, "valid": False, "late_s": 100})
    row = only(*runs, broken)
    assert row["stall_difference_s"] == pytest.approx(
        sum(only(run)["stall_difference_s"] for run in runs) / 2
    )
    assert "left out: 1 point" in row["sentence"]


def test_seeds_are_pooled_though_a_fault_never_comes_at_quite_the_same_time(tmp_path):
    def stopped(seed):
        return {"seed": seed, "faults": [{"kind": "stop", "host": "cache-1", "at_s": 60 + seed / 100}]}

    write_run(tmp_path, *(policy | stopped(seed) for policy in (SLOW, FAST) for seed in (1, 2)))
    write_json(tmp_path / "run.json", {"format": 1, "settings": {"--fault": ["stop:cache-1@60"]}})
    assert only(tmp_path)["a_label"] == "λ = 0.1, optimized"


def test_pairs_share_a_rate_and_differ_on_one_axis(tmp_path):
    grid = [
        {"lambda": rate, "policy": policy, "vary": {"code.k": k}, "views": 20}
        for rate in (0.05, 0.1)
        for policy in ("optimized", "uniform")
        for k in (1, 2)
    ]
    table = compare(write_run(tmp_path, *grid))
    assert len(table) == 8
    for a, b in zip(table["a_label"], table["b_label"], strict=True):
        assert [x == y for x, y in zip(a.split(", "), b.split(", "), strict=True)].count(False) == 1


def test_what_differs_between_scenarios_names_the_two_sides(tmp_path):
    coded = write_run(tmp_path / "coded", SLOW | {"seed": 1}, scenario="code = { n = 5, k = 3 }")
    copies = write_run(tmp_path / "copies", SLOW | {"seed": 2}, scenario="code = { n = 5, k = 1 }")
    row = only(coded, copies)
    assert (row["a_label"], row["b_label"]) == (
        "λ = 0.1, uniform, code.k = 3",
        "λ = 0.1, uniform, code.k = 1",
    )


def test_a_plan_file_named_like_a_policy_is_a_series_of_its_own(tmp_path):
    row = only(write_run(tmp_path, FAST, FAST | {"plan": "optimized", "faster": 1}))
    assert (row["a_label"], row["b_label"]) == ("λ = 0.1, optimized", "λ = 0.1, optimized (file)")


def two_seeds(tmp_path, scenarios=("", ""), **changes):
    return [
        write_run(tmp_path / name, SLOW | {"seed": seed, "views": 20} | changes, scenario=scenario)
        for seed, (name, scenario) in enumerate(zip("ab", scenarios, strict=True))
    ]


def test_seeds_are_not_pooled_over_an_edit_of_the_users_rule(tmp_path):
    folders = two_seeds(tmp_path)
    for folder in folders:
        (folder / "point-0/rule").mkdir()
        (folder / "point-0/rule/mine.py").write_text(f"# as it was for {folder.name}")
    assert "rule mine.py = " in only(*folders)["a_label"]
    assert len({load_points(folder)["experiment_digest"][0] for folder in folders}) == 2


def test_seeds_are_not_pooled_where_one_server_differs_and_another_was_varied(tmp_path):
    scenarios = [f"servers = [{{ rate_mbps = 5 }}, {{ rate_mbps = {mbps} }}]" for mbps in (8, 9)]
    row = only(*two_seeds(tmp_path, scenarios, vary={"servers.0.rate_mbps": 5}))
    assert row["b_label"] == "λ = 0.1, uniform, servers.1.rate_mbps = 9"


def test_two_experiments_in_one_folder_are_not_pooled(tmp_path):
    points = [SLOW | {"seed": seed, "experiment_digest": name} for seed, name in enumerate("xy")]
    assert only(write_run(tmp_path, *points))["a_label"].endswith("experiment = x")


def test_videos_of_another_length_are_compared_only_if_that_was_varied(tmp_path):
    scenarios = [f"catalog.videos = [{{ count = 3, duration_s = {seconds} }}]" for seconds in (12, 20)]
    with pytest.raises(InputError, match=r"different videos \(catalog.videos.0.duration_s\)"):
        compare(*two_seeds(tmp_path, scenarios))
    varied = write_run(tmp_path / "a", scenario=scenarios[0])
    write_json(path := varied / "point-0/point.json", read_points(varied)[0] | {"vary": {DURATION: 12}})
    assert only(path.parent, tmp_path / "b")["b_label"].endswith("duration_s = 20")


def test_a_difference_that_is_too_small_to_matter_makes_no_trade_off(tmp_path):
    better = {"policy": "optimized", "late_s": 0.02, "simulated_bitrate_mbps": 2.5}
    exact = {"steady_batches_s": [0.004] * 20}
    write_run(tmp_path, better | LONG | exact | {"faster": 50}, SLOW | LONG | {"faster": 50})
    row = only(tmp_path)
    assert (row["verdict"], row["better"]) == ("more", "a") and "stall than" not in row["sentence"]


DURATION = "catalog.videos.duration_s"
OTHER_VIDEOS = "catalog.videos = [{ count = 9, duration_s = 5, rate_per_s = 2 }]"


@pytest.mark.parametrize(
    ("change", "scenario", "message"),
    [
        ({"lambda": 0.05}, "", "no two have the same λ: they have 0.05 and 0.1"),
        ({"seed": 2}, "", "nothing to compare.*seeds are pooled"),
        ({"simulate_only": True}, "", "one was measured and the other only simulated"),
        ({}, OTHER_VIDEOS, "different videos"),
        ({}, "[code", "scenario.toml can't be read"),
    ],
)
def test_folders_that_cannot_be_compared_are_refused(tmp_path, change, scenario, message):
    one, other = write_run(tmp_path / "a", {}), write_run(tmp_path / "b", change, scenario=scenario)
    with pytest.raises(InputError, match=message):
        compare(one, other)


def test_a_folder_of_the_first_release_is_compared():
    row = only(ROOT / "tests/formats/1/run")
    assert row["stall_difference_s"] == pytest.approx(0.6513 - 0.5508, abs=0.001)
    assert row["paired"]
