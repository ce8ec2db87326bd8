import shutil

import pytest

import testbed
from analysis import compare, load_views
from tests.support import ROOT

SCENARIO = ROOT / "tests/cases/three-servers.toml"


def test_the_papers_viewer_has_a_players_figures_and_the_long_run_its_tails(tmp_path):
    scenario = shutil.copy(SCENARIO, tmp_path)
    (point,) = testbed.run(
        scenario, simulate_only=True, policy="uniform", views=60, out=tmp_path / "run"
    ).iloc
    views = load_views(tmp_path / "run")
    assert views["qoe"].to_numpy() == pytest.approx(
        views["bitrate_mbps"] - 4.3 * views["rebuffer_s"] / 6, abs=1e-5
    )
    assert (
        point["replay_qoe"] == pytest.approx(views["qoe"].mean(), abs=1e-5) and views["stall_s"].isna().all()
    )
    for name, unit in (("p95", "_s"), ("p99", "_s"), ("stall_probability", "")):
        low, high = (point[f"simulated_{name}_ci95_{end}{unit}"] for end in ("low", "high"))
        assert 0 < low < point[f"simulated_{name}{unit}"] < high < 2 * low


@pytest.mark.heavy
def test_groups_keep_their_views_whatever_their_names(tmp_path):
    names = ["10", "3.50", "None", "nan"]
    groups = ", ".join(f'{{ name = "{name}", share = 0.25, rule = "throughput" }}' for name in names)
    scenario = tmp_path / "groups.toml"
    scenario.write_text(f"viewers = [{groups}]\n{SCENARIO.read_text()}")
    routings = ["plan", "least-work"]
    testbed.run(
        scenario, simulate_only=True, policy="uniform", routing=routings, views=40, out=tmp_path / "run"
    )
    views, pairs = load_views(tmp_path / "run"), compare(tmp_path / "run")
    assert sorted(set(views["group"])) == pairs["group"].dropna().tolist() == names
    assert views["qoe"].notna().all() and pairs["qoe_difference"].notna().all()
