import pytest

from analysis import compare, load_points, load_views, summarise
from analysis.comparing.cases import read_cases
from analysis.runs.folder import read_points
from analysis.runs.point import point_label
from analysis.statistics.summary import experience_fields
from benchmarks.offline.coverage import crowd_tests
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json
from tests.analysis.sample_run import write_run


def write_test(folder, viewers, spare, duration_s=300, seed=1, url="http://127.0.0.1/a.m3u8"):
    (views,) = crowd_tests(viewers, duration_s, spare, 1, seed)
    views = views.assign(view=range(len(views)), video=0, stall_s=views["rebuffer_s"], group="10")
    views = views.assign(failed=views["view"] == 0, bitrate_mbps=2.0, qoe=2 - views["stall_s"])
    home = folder / f"viewers-{viewers}_seed-{seed}"
    home.mkdir(parents=True)
    views.to_csv(home / "views.csv", index=False)
    place = dict.fromkeys(("lambda", "policy", "routing")) | {
        "viewers": viewers,
        "rule": "bola",
        "seed": seed,
    }
    rest = {"format": 1, "urls": [url], "valid": True, "warnings": []}
    write_json(home / "point.json", place | rest | summarise(views) | experience_fields(views))
    write_json(folder / "run.json", {"format": 1, "kind": "load-test"})
    return folder


def test_crowds_of_two_sizes_are_read_and_compared(tmp_path):
    write_test(tmp_path, 400, 0.4), write_test(tmp_path, 50, 3)
    assert list(map(point_label, read_points(tmp_path))) == ["50 viewers, bola", "400 viewers, bola"]
    points, views = load_points(tmp_path), load_views(tmp_path)
    assert views.groupby("viewers")["stall_s"].mean().tolist() == pytest.approx(points["measured_s"].tolist())
    assert set(views["group"]) == {"10"}
    (row,) = compare(tmp_path).to_dict("records")
    assert (row["verdict"], row["better"], row["paired"]) == ("less", "a", False)
    assert row["sentence"].startswith("50 viewers is better than 400 viewers")


def test_a_test_of_one_view_each_gives_the_figures_and_no_verdict(tmp_path):
    write_test(tmp_path, 400, 0.4, 25), write_test(tmp_path, 50, 3, 25)
    (row,) = compare(tmp_path).to_dict("records")
    assert (row["verdict"], row["ci95_low_s"]) == ("undecided", None) and row["qoe_difference"] > 0
    assert (
        "play at once count as one" in row["sentence"] and "In these views, 50 viewers had" in row["sentence"]
    )


def test_seeds_are_pooled_only_for_one_server_and_never_with_a_run(tmp_path):
    folders = [write_test(tmp_path / str(seed), 20, 1, 25, seed) for seed in (1, 2)]
    other = write_test(tmp_path / "other", 20, 1, 25, 3, "http://127.0.0.1/b.m3u8")
    assert [len(case.points) for case in read_cases([*folders, other])] == [2, 1]
    with pytest.raises(InputError, match=r"is a load test, and .* is a run"):
        compare(other, write_run(tmp_path / "run", {}))
