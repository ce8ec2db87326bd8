import pandas as pd
import pytest

from analysis.reproduce import FIGURES, reproduce_figures
from analysis.reproduce.claims import judge
from analysis.reproduce.points import cut_catalog
from optimizer.inputs.errors import InputError, InputWarning
from optimizer.model.policies import BASELINES
from testbed import load_system
from testbed.presets import preset_path
from tests.support import CASES, cli_json


@pytest.mark.slow
def test_every_figure_is_drawn_from_its_points(tmp_path):
    outcome = cli_json("reproduce", "-s", CASES / "clean-links.toml", "--views", 2000, "--out", tmp_path)
    for figure in FIGURES:
        assert (tmp_path / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
        assert "<svg" in (tmp_path / f"{figure}.svg").read_text()
    assert {claim["figure"] for claim in outcome["claims"]} == set(FIGURES)
    points = pd.read_csv(tmp_path / "arrival-rate.csv")
    assert set(points["policy"]) == {"optimized", *BASELINES}
    overloaded = points[~points["stable"]]
    assert set(overloaded["policy"]) == {"highest-quality"} and overloaded["bound_s"].isna().all()
    stable = points[points["stable"]]
    assert (stable["simulated_s"] <= stable["bound_s"]).all()
    least = stable.groupby("lambda")["objective"].min()
    assert stable[stable["policy"] == "optimized"]["objective"].tolist() == least.tolist()


def test_the_preset_says_how_far_it_was_scaled(tmp_path):
    outcome = cli_json("reproduce", "convergence", "--videos", 4, "--out", tmp_path)
    assert (outcome["load_scale"], outcome["videos"]) == (pytest.approx(0.01), 4)
    written = (tmp_path / "convergence-claims.txt").read_text()
    assert "1/100 of the paper's" in written and "from 1,000 videos to 4" in written


@pytest.mark.parametrize(("videos", "views", "flag"), [(9, None, "--videos"), (None, 500, "--views")])
def test_an_option_that_changes_nothing_is_warned_of_before_any_work(tmp_path, videos, views, flag):
    idle = load_system(CASES / "clean-links.toml").at_rate(0)
    with pytest.warns(InputWarning, match=flag), pytest.raises(InputError, match="nothing to draw"):
        reproduce_figures(idle, "Convergence", tmp_path, videos, views, print, is_paper=False)


def test_a_cut_catalog_keeps_the_load():
    whole = load_system(preset_path("paper-numerical"))
    cut = cut_catalog(whole, 100)
    assert cut.videos == 100
    assert cut.rates_per_s @ cut.lengths == pytest.approx(whole.rates_per_s @ whole.lengths)


@pytest.mark.parametrize(("stalls", "holds"), [([9, 4, 0], True), ([4, 4, 4], False), ([4, 9, 1], False)])
def test_verdicts_follow_the_points(stalls, holds):
    figures = {"bound_s": stalls, "simulated_s": stalls, "quality_mbps": 6, "live_streams": 1}
    points = pd.DataFrame({"streams": [10, 40, 70], "policy": "optimized", "stable": True, **figures})
    verdicts = {claim.claim: claim.holds for claim in judge("streams", points)}
    assert verdicts["more streams lower the stall, bound"] is holds
    assert verdicts["above 50 streams there is no stall, simulated"] is holds
    assert verdicts["more streams raise the quality"] is False
