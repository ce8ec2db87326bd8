"""JTLs that once gave a wrong figure with no warning."""

import pandas as pd
import pytest

from analysis import load_views
from optimizer.inputs.errors import InputError
from tests.analysis.readers.sample_jtl import STALLS_S, as_csv, as_xml, element, request, three_views, view
from tests.support import CASES

FAULTS = CASES / "faults"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "results.jtl").write_text(text)
        return load_views(tmp_path / "results.jtl", segment_s=2, **options)

    return read


def test_a_url_outranks_its_label(read):
    views = load_views(FAULTS / "playlist-named-segment.jtl", segment_s=2)
    assert views["stall_s"].tolist() == pytest.approx([4.043] * 3)
    for labels in [("master", "media segment", "media segment"), ("master", "playlist", "playlist item")]:
        assert read(as_csv(three_views(labels)))["stall_s"].tolist() == pytest.approx(STALLS_S)


def test_a_sampler_that_starts_at_a_media_playlist_is_a_view_of_its_own():
    views = load_views(FAULTS / "two-samplers.jtl", segment_s=2, speedup=10)
    assert (len(views), views["failed"].sum()) == (4, 0)
    assert views["stall_s"].mean() == pytest.approx(27.47, abs=0.005)


def test_a_thread_that_starts_at_a_media_playlist_has_not_lost_its_master(read):
    views = read(as_csv(view(0, [901, 5]) + view(3, [907, 5], thread=2, video="b")[1:]))
    assert views["failed"].tolist() == [False, False]


def test_reloads_of_a_live_playlist_start_no_view():
    views = load_views(FAULTS / "live-reloads.jtl", segment_s=2)
    assert (views["segments"].tolist(), views["failed"].sum()) == ([8, 8], 0)
    assert "live" in " ".join(views.attrs["warnings"])


@pytest.mark.parametrize(
    ("playlist", "segment", "lengths"),
    [
        ("a/1080p.m3u8", "a/hi-2.ts", [3]),
        ("a/720p.m3u8", "a/0.ts", [2, 1]),
        ("b/720p.m3u8", "b/1.ts", [2, 1]),
    ],
    ids=["a switch of quality", "the same video again", "another video"],
)
def test_the_next_segment_tells_whether_a_playlist_starts_a_view(read, playlist, segment, lengths):
    more = [request(1012, 9, "media playlist", url=playlist), request(1021, 70, "media segment", url=segment)]
    rows = view(0, [901, 11]) + more
    assert read(as_csv(rows))["segments"].tolist() == lengths
    assert "Only URLs can tell" in read(as_csv(rows, ["URL"])).attrs["warnings"][0]


@pytest.mark.parametrize("timestamps", [None, "start", "end"])
def test_viewers_that_nothing_tells_apart_are_refused_under_any_flag(timestamps):
    with pytest.raises(InputError, match="several viewers share its name") as refusal:
        load_views(FAULTS / "one-thread-name.jtl", segment_s=2, timestamps=timestamps)
    assert "--timestamps" not in str(refusal.value)


@pytest.mark.parametrize("column", ["Hostname", "session", "userId"])
def test_any_column_may_tell_viewers_apart(read, column):
    rows = [
        row | {"threadName": "plan", "step": row["URL"], column: row["threadName"]} for row in three_views()
    ]
    assert read(as_csv(rows))["stall_s"].tolist() == pytest.approx(STALLS_S)


def test_the_host_tells_viewers_apart_in_xml(read):
    text = as_xml(map(element, three_views())).replace('tn="viewers', 'tn="plan" hn="')
    assert read(text)["stall_s"].tolist() == pytest.approx(STALLS_S)


def test_one_viewer_that_fetches_in_parallel_is_read_with_the_flag(read):
    pair = [request(100 + turn, 3000, "media segment", url=f"a/{turn}.ts") for turn in (0, 1)]
    with pytest.raises(InputError, match="in parallel, give --timestamps"):
        read(as_csv(view(0, []) + pair))
    assert read(as_csv(view(0, []) + pair), timestamps="start")["stall_s"].tolist() == pytest.approx([1.1])


def test_another_tools_file_is_told_what_is_read():
    with pytest.raises(InputError, match=r"neither a JTL nor a segment CSV.*k6.*done_s") as refusal:
        load_views(FAULTS / "k6.csv", segment_s=2)
    assert "-Jjmeter" not in str(refusal.value)


def test_the_real_plugins_file_gives_its_runs_stalls():
    right = pd.read_csv(FAULTS / "plugin-run.views.csv").set_index("view")["stall_s"]
    views = load_views(FAULTS / "plugin-run.jtl", segment_s=2, startup_s=0.5).set_index("view")
    assert views["stall_s"][right.index.astype(str)].tolist() == pytest.approx(right.tolist(), abs=1e-3)
