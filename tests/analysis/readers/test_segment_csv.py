import random

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis import load_segments, load_views
from optimizer.inputs.cells import CellError, numbers
from optimizer.inputs.errors import InputError

CSV = "view,segment,done_s\nv2,1,3.125\nv2,2,4.500\nv2,3,7.750\nv10,1,0.500\nv10,2,1.000\nv10,3,6.250\n"
HEADER, *LINES = CSV.splitlines(keepends=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "player.csv"


@pytest.fixture
def read(path):
    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_views(path, **{"segment_s": 2, "startup_s": 2, **options})

    return read


def of_lengths(lengths, videos=None):
    rows = [
        f"{view},{segment},{segment},{videos[view] if videos else ''}\n"
        for view, length in enumerate(lengths)
        for segment in range(length)
    ]
    return "view,segment,done_s,video\n" + "".join(rows)


SAME = {
    "plain": CSV,
    "from zero": CSV.replace(",1,", ",0,").replace(",2,", ",1,").replace(",3,", ",2,"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "unicode text": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "title, blanks and case": "Player log\n\n View , SEGMENT , Done (s)\n" + ",,\n\n".join(LINES),
    "padded": CSV.replace(",", " , "),
    "reversed": HEADER + "".join(reversed(LINES)),
    "other columns": "".join(
        f"{name},{line}" for name, line in zip(["duration_s", *"abcdef"], [HEADER, *LINES], strict=True)
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_stalls(read, form):
    assert read(SAME[form])[["view", "stall_s"]].to_numpy().tolist() == [["v2", 1.75], ["v10", 0.25]]


def test_names_that_are_equal_as_numbers_stay_apart(read):
    assert read(CSV.replace("v2", "1.1").replace("v10", "1.10"))["view"].tolist() == ["1.1", "1.10"]


def test_durations_can_come_from_the_file(read, path):
    views = read("view,segment,done_s,duration_s\na,0,1,0.5\na,1,4,6\n", segment_s=None)
    assert views["stall_s"].tolist() == [1.5]
    assert load_segments(path).to_numpy().tolist() == [["a", 0, 1, 0.5], ["a", 1, 4, 6]]


@pytest.mark.parametrize(
    ("old", "new"), [("v2,2,4.500\n", ""), ("v2,1,3.125\n", ""), ("7.750", ""), ("v2,3,7.750\n", "")]
)
def test_a_view_that_lacks_a_segment_fails(read, old, new):
    assert read(CSV.replace(old, new))["failed"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "options", "failed", "warning"),
    [
        (of_lengths([5, 5, 5, 2]), {}, [3], "cut short"),
        (of_lengths([5, 5, 3, 3, 2]), {}, [4], "different videos"),
        (of_lengths([5, 4, 3, 2]), {}, [], "different videos"),
        (of_lengths([5, 4, 3, 2]), {"min_segments": 4}, [2, 3], ""),
        (of_lengths([5, 5, 2], "aab"), {}, [], ""),
        (of_lengths([5, 2, 2], "aaa"), {}, [1, 2], "cut short"),
    ],
    ids=["one short", "two lengths", "all differ", "told", "own video", "same video"],
)
def test_short_views_are_cut_or_of_another_video(read, text, options, failed, warning):
    views = read(text, **options)
    assert views.index[views["failed"]].tolist() == failed
    assert warning in views.attrs["warnings"][0] if warning else not views.attrs["warnings"]


REFUSED = {
    "lacks the column done_s": CSV.replace("done_s", "time"),
    "no rows": HEADER,
    "row 2: done_s is 'soon'": CSV.replace("3.125", "soon"),
    "row 2: done_s is -3.125": CSV.replace("3.125", "-3.125"),
    "row 2: done_s is 1738332309": CSV.replace("3.125", "1738332309"),
    "row 2: more than the 3 cells": CSV.replace(".", ","),
    "row 3: view is empty": CSV.replace("v2,2", ",2"),
    "row 8: view is 'v2', which has segment 1 twice": CSV + LINES[0],
    "is a total": CSV + "Both,12,23.125\n",
    "from 0 or 1": HEADER + "a,7,1\n",
    "decimals or for thousands": HEADER + 'a,1,900\na,2,"1,200"\n',
    "not written like the others": "view;segment;done_s\na;1;0,5\na;2;1.5\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_with_the_cause(read, message):
    with pytest.raises(InputError, match=rf"player\.csv.*{message}"):
        read(REFUSED[message])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segment_s": None}, "--segment-s 2"),
        ({"segment_s": 0}, "--segment-s is 0"),
        ({"startup_s": float("nan")}, "--startup-s is nan"),
        ({"startup_segments": 2}, "not both"),
        ({"timestamps": "middle"}, "start or end"),
    ],
)
def test_bad_options_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CSV, **options)


@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]),
)
def test_numbers_are_read_right_or_refused_in_any_locale(digits, places, marks):
    values = [number / 10**places for number in digits]
    cells = [f"{value:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1]}) for value in values]
    try:
        assert numbers(pd.Series(cells), whole=not places, usual_mark=marks[0]).tolist() == values
    except CellError as error:
        assert "thousands" in str(error)


def test_stalls_match_those_of_a_player_that_keeps_its_own_buffer(read):
    draw, rows, stalls_s = random.Random(3), [], []
    for view in range(20):
        now_s = buffer_s = stall_s = 0
        for segment in range(1, 31):
            took_s = round(draw.expovariate(1 / 1.6), 3) + max(buffer_s - 10, 0)
            now_s += took_s
            if segment > 2:  # play starts with two segments in hand
                stall_s, buffer_s = stall_s + max(took_s - buffer_s, 0), max(buffer_s - took_s, 0)
            buffer_s += 2
            rows.append(f"{view},{segment},{now_s:.4f}\n")
        stalls_s.append(stall_s)
    views = read(HEADER + "".join(rows), startup_s=None, startup_segments=2)
    assert 0 < stalls_s.count(0) < 20
    assert views["stall_s"].tolist() == pytest.approx(stalls_s, abs=1e-3)


def test_a_slip_in_a_views_name_is_pointed_out(read):
    assert "'V2', 'v2' have nearly the same name" in read(CSV.replace("v2", "V2", 1)).attrs["warnings"][0]
