import json

import pytest

from analysis.runs.capacity import chosen, read_capacity
from optimizer import InputError, highest_rate, make_plan, simulate
from testbed import load_system
from testbed.experiment.capacity.designs import search_designs
from testbed.experiment.sweep.request import make_request
from testbed.scenario import load_scenario
from tests.support import CASES, cli, cli_json

# M/D/1 with a service time of 1 s: the mean stall is the wait, lambda / (2 (1 - lambda)).
ONE_QUEUE = """
code = { n = 1, k = 1 }
playback = { segment_s = 4, startup_s = 1 }
servers = [{ rate_mbps = 8, streams = 1 }]
catalog = { bitrates_mbps = [2], videos = [{ duration_s = 4, rate_per_s = 0.1 }] }
"""


@pytest.fixture
def one_queue(tmp_path):
    (path := tmp_path / "testbed.toml").write_text(ONE_QUEUE)
    return path


def search(path, most_views=400_000, **flags):
    return search_designs(load_scenario(path), make_request("", flags), most_views)


def test_the_range_holds_the_limit_that_theory_gives(one_queue):
    (design,) = search(one_queue, require="stall<0.5,stall_p99<100")
    assert design["holds"] < 0.5 < design["fails"] <= 1.05 * design["holds"]
    assert (design["limited_by"], design["warnings"]) == ("stall", [])


@pytest.mark.heavy
def test_other_seeds_bear_out_a_limit_on_the_tail():
    path = CASES / "clean-links.toml"
    (design,) = search(path, 1_000_000, require="stall<5,stall_p99<4", policy="proportional", bitrate=3)
    assert design["fails"] <= 1.05 * design["holds"]
    assert (design["limited_by"], design["mean_bitrate_mbps"]) == ("stall_p99", 3)
    systems = [load_system(path).at_rate(design[end]) for end in ("holds", "fails")]
    low, high = (simulate(each, make_plan(each, "proportional", bitrate_mbps=3), 500_000) for each in systems)
    assert low.p99_s < 4 < high.p99_s


@pytest.mark.heavy
def test_a_limit_that_no_stable_load_breaks_ends_in_overload(one_queue):
    (design,) = search(one_queue, require="bitrate>1,failed<1%")
    assert design["holds"] < highest_rate(load_system(one_queue)) <= design["fails"] <= 1.05 * design["holds"]
    assert design["limited_by"] == "overload"
    assert "only --measure" in design["warnings"][0]


def test_too_few_views_give_a_wider_range_and_say_so(one_queue):
    (design,) = search(one_queue, 2000, require="stall<0.5")
    assert design["holds"] < 0.5 < design["fails"] and design["fails"] > 1.05 * design["holds"]
    assert "More --simulated-views" in design["warnings"][0]


@pytest.mark.heavy
def test_a_design_that_meets_nothing_is_the_last_row(one_queue):
    best, worst = search(one_queue, require="stall<0.3", vary={"playback.startup_s": [0, 1]})
    assert (best["vary"], worst["holds"], worst["limited_by"]) == ({"playback.startup_s": 1}, None, "stall")


@pytest.mark.heavy
def test_designs_of_unlike_quality_are_not_ranked_in_silence(one_queue):
    best, _ = search(one_queue, require="stall<2", vary={"catalog.bitrates_mbps": [[1], [2]]})
    assert "from 1 to 2 Mbit/s" in best["warnings"][-1]


def test_of_designs_that_tie_the_one_with_least_storage_is_chosen():
    ends = [(10, 10.4, 2), (9.8, 10.2, 1.5), (9, 9.4, 1), (None, 0.01, 1)]
    designs = [dict(zip(("holds", "fails", "storage_ratio"), each, strict=True)) for each in ends]
    assert chosen(designs) is designs[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"require": "startup<0.5", "most_views": 1000}, r"No load meets startup<0.5. Even at .* is 1 s"),
        ({"require": "bitrate>3"}, r"No load meets bitrate>3.* is 2 Mbit/s.* ladder"),
        ({"require": "stall<1", "bitrate": 3}, "outside the ladder"),
        ({"require": "stall<1", "vary": "catalog.videos.rate_per_s=1,2"}, "searches the request rate itself"),
        ({"require": "stall<1", "vary": {"seed": range(101)}}, "at most 100"),
        ({"require": "stall<1", "most_views": 5}, "--simulated-views is 5"),
    ],
)
def test_what_has_no_answer_gets_one_message(one_queue, flags, message):
    with pytest.raises(InputError, match=message):
        search(one_queue, **flags)


@pytest.mark.heavy
def test_the_command_ranks_designs_with_their_storage_and_keeps_them(one_queue, tmp_path):
    one_queue.write_text(ONE_QUEUE.replace("{ rate_mbps", "{ count = 2, rate_mbps"))
    command = ("capacity", "--require", "stall<0.5", "--vary", "code.n=1,2", "--policy", "uniform")
    rows = cli_json(*command, "--out", "found", cwd=tmp_path)
    assert [(row["vary"], row["storage_ratio"]) for row in rows] == [({"code.n": 2}, 2), ({"code.n": 1}, 1)]
    assert rows[0]["holds"] < 1 < rows[0]["fails"]
    assert read_capacity(tmp_path / "found")[0] == rows
    assert "another command" in cli(*command, "--out", "found", cwd=tmp_path, status=2).stderr
    assert "testbed deploy" in cli(*command, "--measure", cwd=tmp_path, status=2).stderr
    assert "Add --measure" in cli(*command, "--speedup", 5, cwd=tmp_path, status=2).stderr


def test_measure_plays_the_answer_on_the_deployment(deployment, tmp_path):
    flags = "--require stall<1 --policy proportional --bitrate 4.8 --simulated-views 200000 --measure"
    flags += " --views 40 --speedup 10 --client builtin --out found"
    (row,) = cli_json("capacity", "-s", deployment.scenario.path, *flags.split(), cwd=tmp_path)
    trial = row["trials"][-1]
    point = json.loads((tmp_path / "found" / trial["point"] / "point.json").read_text())
    assert (trial["basis"], point["lambda"], point["simulate_only"]) == ("measured", row["holds"], False)
    assert point["mean_bitrate_mbps"] == pytest.approx(4.8)
    assert row["confirmed"] is (True if point["valid"] else None), row["warnings"]
