import csv
import json

import pytest

from tests.analysis.sample_run import write_run
from tests.support import cli, cli_json

NO_FONT = "\U00016fe2"  # a rare old Chinese mark
BALANCED = {"schedule": "balanced", "schedule_candidates": 1000, "warmup": 40}
PLUGIN = {"client": "jmeter", "sampler": "hls-plugin", "sampler_version": "3.1"}
UNMET = {"unmet_latency": [{"server": 1, "declared_s": 0.08, "found_s": 0.0}]}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home, shared = tmp_path_factory.mktemp("runs"), BALANCED | PLUGIN | UNMET | {"views": 300}
    fast = {"plan": f"方案{NO_FONT}", "faster": 2}
    return [
        write_run(home / f"s{seed}", shared | {"seed": seed}, shared | fast | {"seed": seed})
        for seed in (1, 2)
    ]


def test_compare_gives_a_list_of_pairs(runs):
    (pair,) = cli_json("compare", *runs)
    assert (pair["a"], pair["b"]) == (str(runs[0] / "point-0"), str(runs[0] / "point-1"))
    assert 0 < pair["ci95_s"][0] < pair["stall_difference_s"] < pair["ci95_s"][1]
    assert (pair["verdict"], pair["bitrate_difference_mbps"], len(pair["a_points"])) == ("more", 0, 2)


def test_compare_refuses_a_lone_point_in_one_line(runs):
    said = cli("compare", runs[0] / "point-0", status=2).stderr.splitlines()
    (line,) = [line for line in said if not line.endswith(" s)")]  # a busy machine adds a line of progress
    assert line.startswith("error: There is nothing to compare")


@pytest.mark.heavy
def test_several_folders_make_one_report_with_their_seeds_pooled(runs, tmp_path):
    done = cli("report", *runs, "--out", tmp_path / "both", "--json")
    page = (tmp_path / "both" / "report.html").read_text(encoding="utf-8")
    assert json.loads(done.stdout)["report"] == str(tmp_path / "both" / "report.html")
    assert not (runs[0] / "report.html").exists()
    for words in (
        "1,000 candidates",
        "HLS plugin 3.1",
        "80 ms was declared",
        "is better than uniform",
    ):
        assert words in page
    assert f"No installed font has {NO_FONT}," in done.stderr
    with (tmp_path / "both" / "tables" / "pooled.csv").open(encoding="utf-8") as file:
        assert [(row["seeds"], row["views"]) for row in csv.DictReader(file)] == [("2", "600")] * 2


def test_compare_ranks_and_shows_the_pairs_on_request(runs):
    printed = cli("compare", *runs, "--pairs").stdout
    assert f"方案{NO_FONT} stalls least" in printed
    assert "Differences, with 95% intervals" in printed
