"""Segments under any naming, tokens in URLs, parallel and repeated fetches, and files that are no log."""

import hashlib
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis import load_segments, load_views
from optimizer.inputs.errors import InputError
from optimizer.schedule import trace_schedule
from tests.analysis.readers.sample_jtl import as_csv, in_order_of_completion, request, stamped_at_end, view
from tests.optimizer.systems import make_system
from tests.support import CASES

LOGS = CASES / "faults" / "logs"
# By a segment's number n and its quality q.
NAMINGS = {
    "ffmpeg": lambda n, q: f"v{q}/index{n}.ts",
    "padded": lambda n, q: f"{360 * q}p_{n:05}.ts",
    "nginx-vod": lambda n, q: f"seg-{n + 1}-f{q}-v1-a1.ts",
    "wowza": lambda n, q: f"media_w1187_b{800_000 * q}_{n}.ts",
    "akamai": lambda n, q: f"segment{n + 1}_{q}_av.ts?hdntl=exp=17{n * n}",
    "unified": lambda n, q: f"film-audio=128000-video={400_000 * q}-{n + 1}.ts",
    "number first": lambda n, q: f"{n}_{360 * q}p_h264.m4s",
    "media time": lambda n, q: f"{q}/{n * 180_180 + n % 2 * 3003}.m4s",
    "clock and number": lambda n, q: f"live_{q}_20250131T1405{2 * n:02}_{n + 7410}.ts",
    "folder": lambda n, q: f"{q}/{n}/media.mp4",
    "query": lambda n, q: f"q{q}/media.ts?sq={n}&itag=136",
    "hash": lambda n, q: f"x{hashlib.sha256(f'{n} {q}'.encode()).hexdigest()[:24]}.ts",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(text, load=load_views, **options):
        path.write_text(text)
        return load(path, segment_s=2, **options)

    return read


@pytest.mark.parametrize(
    ("name", "options", "played", "failed", "stall_s"),
    [
        ("numbers-after-the-number.jtl", {}, 3, 0, 10.24),
        ("parallel-end-times.jtl", {"timestamps": "end"}, 1, 0, 7.04),
        ("token-in-path.jtl", {}, 3, 3, 10.19),
        ("replaced-segment.csv", {}, 1, 0, 0),
        ("one-session.csv", {}, 1, 0, 6),
    ],
)
def test_each_log_gives_its_right_result(name, options, played, failed, stall_s):
    views = load_views(LOGS / name, segment_s=2, **options)
    assert (len(views), views["failed"].sum()) == (played + failed, failed)
    assert views["stall_s"].mean() == pytest.approx(stall_s, abs=0.01)


@pytest.mark.parametrize("naming", NAMINGS)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 3), st.integers(101, 5000)), min_size=2, max_size=7), st.booleans())
def test_a_jtl_gives_the_same_under_any_usual_naming_of_segments(read, naming, fetches, at_end):
    fetches = [(1, 1307), (1, 2903), *fetches]
    rows, stalls_s = [], []
    for thread, began in ((1, 0), (2, 41), (1, 60_000)):
        rows.append(request(began, 73, "master playlist", thread, "a/master.m3u8"))
        now, before, late_ms = began + 73, None, [0]
        for number, (quality, elapsed) in enumerate(fetches):
            if quality != before:
                rows.append(request(now, 27, "media playlist", thread, f"a/{quality}.m3u8"))
                now, before = now + 27, quality
            rows.append(
                request(now, elapsed, "media segment", thread, f"a/{NAMINGS[naming](number, quality)}")
            )
            now += elapsed
            late_ms.append(now - began - 2000 * (number + 1))
        stalls_s.append(max(late_ms) / 1000)
    rows = in_order_of_completion(rows)
    views = read(as_csv(stamped_at_end(rows) if at_end else rows))
    assert views["segments"].tolist() == [len(fetches)] * 3
    assert views["stall_s"].tolist() == pytest.approx(stalls_s)


@pytest.mark.parametrize("naming", sorted(set(NAMINGS) - {"hash"}))
def test_a_live_view_goes_on_and_a_replay_starts_anew_under_any_naming(read, naming):
    rows = [request(0, 73, "master playlist", url="a/master.m3u8")]
    for turn, number in enumerate([0, 1, 2, 3, 0, 1, 2, 3]):
        rows.append(request(73 + 930 * turn, 27, "media playlist", url="a/1.m3u8"))
        rows.append(request(100 + 930 * turn, 903, "media segment", url=f"a/{NAMINGS[naming](number, 1)}"))
    assert read(as_csv(rows))["segments"].tolist() == [4, 4]


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_segments_asked_for_at_the_same_moment_play_in_the_order_of_their_numbers(read, stamps):
    took = [9003, 507, 1011]
    rows = view(0, []) + [request(100, ms, "segment", url=f"a/s{n}-v1.ts") for n, ms in enumerate(took)]
    rows = in_order_of_completion(rows)
    views = read(as_csv(stamped_at_end(rows) if stamps == "end" else rows), timestamps=stamps)
    assert views["stall_s"].tolist() == pytest.approx([7.103])


@pytest.mark.parametrize(
    ("path", "failed", "warning"),
    [
        ("9f3c07a{}/film", 1, "seem cut short"),
        ("film{}/hls", 0, "each seems to be of another video"),
        ("film/exp=1~hmac={}", 1, "seem cut short"),
        ("films/{}", 0, "each seems to be of another video"),
    ],
)
def test_a_token_in_a_path_hides_no_view_that_was_cut_short(read, path, failed, warning):
    lengths = enumerate([3, 3, 1], 1)
    views = read(
        as_csv([row for n, length in lengths for row in view(n, [901] * length, n, video=path.format(n))])
    )
    assert views["failed"].sum() == failed
    assert warning in " ".join(views.attrs["warnings"])


@pytest.mark.parametrize(("again_s", "bitrate_mbps"), [(5.9, 3), (6.1, 1)])
def test_a_better_copy_of_a_segment_counts_if_it_came_before_the_segment_played(read, again_s, bitrate_mbps):
    text = f"view,segment,done_s,bitrate_mbps\na,0,1,1\na,1,2,1\na,2,{again_s},3\na,2,3,1\n"
    segments = read(text, load_segments).sort_values("segment")
    assert segments[["done_s", "bitrate_mbps"]].to_numpy().tolist() == [[1, 1], [2, 1], [3, bitrate_mbps]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("view,segment,done_s,bitrate_mbps\na,0,1,1\na,1,2,1\na,0,3,3\na,1,4,3\n", "row 4.*its own name"),
        ("view,segment,done_s,bitrate_mbps\na,0,1,1\na,1,2,1\na,1,3,1\n", "segment 1 twice"),
        ("session,segment,done_s\na,0,1\nb,0,2\n", "Add a column view"),
        ((LOGS / "simulator-log.txt").read_text(), "a table of numbers with no header"),
    ],
)
def test_a_refusal_names_the_true_cause(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_arrivals_that_name_their_videos_are_told_to_number_them():
    with pytest.raises(InputError, match="line 2: video is 'abcDEF12345', which is a name"):
        trace_schedule(make_system([10], 1, 1, [5, 5], [0.3, 0.1]), LOGS / "arrivals-names.csv", seed=1)


def test_a_pipe_is_called_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "log")
    with pytest.raises(InputError, match=r"is a pipe.*Save it as a file"):
        load_views(tmp_path / "log", segment_s=2)
