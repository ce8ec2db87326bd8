"""Real points whose viewers adapt."""

from pathlib import Path

import pandas as pd
import pytest

from analysis import style
from analysis.report.figures.viewers import eventful_view, player_figure
from analysis.report.results import Results
from tests.support import cli_json
from tests.testbed.experiment.scenarios import SHORT_LINKS, run_points

pytestmark = pytest.mark.alone  # all of them, since those share a deployment

RULES = """
import random
from optimizer.viewers import BitrateRule

class Alternate(BitrateRule):
    def choose(self, seen):
        return seen.segment % 2

class Dice(BitrateRule):
    def choose(self, seen):
        return random.randrange(3)
"""
GROUPS = """viewers = [
    { name = "phones", share = 0.4, rule = "bola", buffer_s = 24, link = "traces", latency_ms = 80 },
    { name = "zappers", share = 0.3, rule = "mpc", link = 4, watch_s = 40 },
    { name = "own", share = 0.2, rule = "own_bitrate:Alternate", link = 2 },
    { name = "paper", share = 0.1 },
]
"""


@pytest.fixture
def run_with(deployment, tmp_path):
    """`run` with other viewers in the deployed scenario, which needs no new `deploy`."""
    path = deployment.scenario.path
    (path.parent / "traces").mkdir(exist_ok=True)
    (path.parent / "traces/tunnel").write_text("0 0\n40 8\n70 0.1\n100 3\n")
    (path.parent / "traces/steps").write_text("0 0\n20 2\n50 12\n")
    (tmp_path / "own_bitrate.py").write_text(RULES)

    def run(viewers, flags):
        path.write_text(SHORT_LINKS + viewers)
        return run_points(path, tmp_path, flags)

    yield run
    path.write_text(SHORT_LINKS)


def test_a_mixed_crowd_matches_its_replay_and_its_log_gives_its_figures(run_with):
    (point,) = run_with(GROUPS, "--views 80 --warmup 0 --speedup 20 --policy uniform --routing deadline")
    assert point["valid"], point["warnings"]
    assert (point["client"], point["failed_views"], point["estimate_s"]) == ("builtin", 0, None)
    assert point["mean_bitrate_mbps"] == pytest.approx(point["replay_bitrate_mbps"], rel=0.02)
    assert point["measured_s"] == pytest.approx(point["replay_s"], rel=0.1, abs=0.2)
    assert point["mean_startup_delay_s"] == pytest.approx(point["replay_startup_delay_s"], abs=0.3)
    groups = {group["name"]: group["experience"] for group in point["groups"]}
    assert (groups["own"]["switches"]["measured"], groups["paper"]["switches"]["measured"]) == (21, 0)
    assert groups["phones"]["rebuffer_s"]["measured"] > 1

    folder = Path(point["dir"])
    views, segments = (pd.read_csv(folder / f"{name}.csv") for name in ("views", "segments"))
    watched = segments.groupby("view").size().groupby(views["group"]).mean()
    assert watched["zappers"] < watched["phones"] == 22
    own = segments[segments["view"].isin(views.loc[views["group"] == "own", "view"])]
    assert own["link_mbps"].to_list() == pytest.approx([2] * len(own))
    assert (own["done_s"] - own["asked_s"] > own["bitrate_mbps"] * 8 / 2 - 0.05).all()
    again = cli_json("analyze", folder / "segments.csv", "--startup-s", 1)
    for name in ("mean_rebuffer_s", "mean_switches", "mean_bitrate_mbps", "qoe"):
        assert again[name] == pytest.approx(point[name], abs=1e-4)
    assert_the_worst_view_is_drawn(folder, views, segments)


def assert_the_worst_view_is_drawn(folder, views, segments):
    results = Results.read([folder.parent])
    worst = eventful_view(results)
    assert worst["rebuffer_s"] == views["rebuffer_s"].max()
    with style.look():
        buffer, rates = player_figure(results, worst).axes
    own = segments[segments["view"] == worst["view"]]
    quality, link = (line.get_ydata() for line in rates.lines)
    assert (list(quality[:-1]), list(link[1:])) == (own["bitrate_mbps"].to_list(), own["link_mbps"].to_list())
    shaded_s = sum(shape.get_extents().width for shape in buffer.collections[0].get_paths())
    assert shaded_s == pytest.approx(worst["rebuffer_s"], abs=0.01)


def test_choices_that_the_log_does_not_bear_out_make_the_point_invalid(run_with):
    flags = "--views 4 --warmup 0 --speedup 50 --policy uniform"
    (point,) = run_with('viewers = [{ rule = "own_bitrate:Dice", buffer_s = 200 }]', flags)
    assert not point["valid"]
    assert any("do not follow from what the players logged" in text for text in point["warnings"])
