import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis import breakdown, summarise
from analysis.statistics.stalls import play_times, view_stalls

quarter_seconds = st.integers(0, 80).map(lambda quarters: quarters / 4)
downloads = st.lists(st.tuples(quarter_seconds, quarter_seconds), min_size=1, max_size=8)


def watch(segments, startup_s):
    """A player, one segment at a time."""
    clock, waits, starts = startup_s, [], []
    for done_s, duration_s in segments:
        waits.append(max(done_s - clock, 0))
        starts.append(clock + waits[-1])
        clock = starts[-1] + duration_s
    return sum(waits), sum(wait > 0 for wait in waits), starts


def frame(views):
    rows = [(view, number, *segment) for view, own in enumerate(views) for number, segment in enumerate(own)]
    return pd.DataFrame(rows, columns=["view", "segment", "done_s", "duration_s"]).sample(
        frac=1, random_state=1
    )


@given(st.lists(downloads, min_size=1, max_size=4), quarter_seconds)
def test_stalls_are_those_of_a_player(views, startup_s):
    stalls = view_stalls(frame(views), startup_s)
    for view, segments in enumerate(views):
        stall_s, count, starts = watch(segments, startup_s)
        assert stalls.loc[view].tolist() == [stall_s, count, starts[0]]
        assert play_times(*np.array(segments).T, startup_s).tolist() == starts


@given(downloads, st.integers(1, 10))
def test_play_can_wait_for_a_number_of_segments(segments, wanted):
    stall_s, count, starts = watch(segments, max(done_s for done_s, _ in segments[:wanted]))
    assert view_stalls(frame([segments]), startup_segments=wanted).loc[0].tolist() == [
        stall_s,
        count,
        starts[0],
    ]


def test_segments_exactly_on_time_do_not_stall():
    on_time = [(0.1 * (number + 1), 0.1) for number in range(50)]
    assert view_stalls(frame([on_time]), 0.1).loc[0, ["stall_s", "stalls"]].tolist() == [0, 0]


VIEWS = pd.DataFrame(
    {
        "video": [0, 0, 1, 1],
        "failed": [False, False, False, True],
        "stall_s": [0, 2, 4, np.nan],
        "stalls": [0, 1, 2, np.nan],
        "replay_s": [0, 1, 5, 100],
        "bitrate_mbps": [1, 1, 4, 4],
    }
)


def test_a_failed_view_is_counted_and_never_averaged():
    summary = summarise(VIEWS)
    assert (summary["views"], summary["failed_views"]) == (4, 1)
    assert [summary[key] for key in ("measured_s", "replay_s", "mean_bitrate_mbps", "p50_s")] == [2, 2, 2, 2]
    assert summary["stall_probability"] == pytest.approx(2 / 3)
    assert summary["ci95_s"] is None and "needs 50 or more that played" in summary["why_no_interval"]
    low_s, high_s = summarise(pd.concat([VIEWS] * 100, ignore_index=True))["ci95_s"]
    assert 0 < low_s < 2 < high_s < 4


@pytest.mark.parametrize("views", [VIEWS.iloc[:0], VIEWS.iloc[3:]], ids=["none", "all failed"])
def test_with_no_played_view_the_figures_are_null(views):
    summary = json.loads(json.dumps(summarise(views), allow_nan=False))
    given_keys = {key for key, value in summary.items() if value is not None}
    assert given_keys == {"views", "failed_views", "why_no_interval"}


def test_breakdown_gives_the_figures_of_each_group():
    table = breakdown(VIEWS, "video")[["video", "views", "failed_views", "measured_s", "mean_stalls"]]
    assert table.to_numpy().tolist() == [[0, 2, 0, 1, 0.5], [1, 2, 1, 4, 2]]
