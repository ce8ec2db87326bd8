import pandas as pd
import pytest

from analysis.result_file import Options, analyse_file
from analysis.statistics.experience import view_experience

# View a starts at 3 s, has played 4 s when its third segment comes at 8.5 s, and so waits 1.5 s.
SEGMENTS = pd.DataFrame(
    [("a", 2, 8.5, 1, 2), ("b", 0, 0.5, 2, 4), ("a", 0, 3, 2, 1), ("a", 1, 4, 2, 3), ("b", 1, 1, 2, 4)],
    columns=["view", "segment", "done_s", "duration_s", "bitrate_mbps"],
)
QOE_OF_A = (1 + 3 + 2 - 4.3 * 1.5 - (2 + 1)) / 3


def test_rebuffering_leaves_out_the_late_start_that_stall_counts():
    views = view_experience(SEGMENTS, startup_s=1)
    figures = ["stall_s", "startup_delay_s", "rebuffer_s", "bitrate_mbps", "switches", "qoe"]
    assert views.loc["a", figures].tolist() == pytest.approx([3.5, 3, 1.5, 2, 2, QOE_OF_A])
    assert views.loc["b", figures].tolist() == pytest.approx([0, 1, 0, 4, 0, 4])


@pytest.mark.parametrize(
    ("start", "rebuffer_s"), [({}, 1.5), ({"startup_s": 5}, 0), ({"startup_segments": 2}, 0.5)]
)
def test_a_later_start_leaves_less_rebuffering(start, rebuffer_s):
    assert view_experience(SEGMENTS, **start)["rebuffer_s"]["a"] == pytest.approx(rebuffer_s)


def summary(tmp_path, segments, **options):
    segments.to_csv(tmp_path / "player.csv", index=False)
    return analyse_file(tmp_path / "player.csv", Options(startup_s=1, **options)).summary()


def test_a_log_with_bitrates_gives_the_means(tmp_path):
    found = summary(tmp_path, SEGMENTS, min_segments=2)
    names = ["msd_s", "mean_startup_delay_s", "mean_rebuffer_s", "mean_bitrate_mbps", "mean_switches", "qoe"]
    assert [found[name] for name in names] == pytest.approx([1.75, 2, 0.75, 3, 1, (QOE_OF_A + 4) / 2])
    assert summary(tmp_path, SEGMENTS, min_segments=3)["qoe"] == pytest.approx(QOE_OF_A)
    assert summary(tmp_path, SEGMENTS.assign(done_s=None))["qoe"] is None


def test_bitrates_in_another_unit_cost_only_their_own_figures(tmp_path):
    found = summary(tmp_path, SEGMENTS.assign(bitrate_mbps=4300), min_segments=2)
    assert ("qoe" in found, found["msd_s"]) == (False, 1.75)
    assert "row 2: bitrate_mbps is 4300" in found["warnings"][0]
