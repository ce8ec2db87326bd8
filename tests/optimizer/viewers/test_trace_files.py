import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer import InputError
from optimizer.viewers.trace import Period, mean_mbps, periods_of, trace_of
from optimizer.viewers.trace_files import read_trace, read_traces

SABRE = """[{"duration_ms": 2000, "bandwidth_kbps": 1500, "latency_ms": 80},
{"duration_ms": 500, "bandwidth_kbps": 0}]"""


def read(folder, text, encoding="utf-8"):
    (folder / "link").write_bytes(text.encode(encoding))
    return read_trace(folder / "link")


@pytest.mark.parametrize(
    ("text", "kind", "periods"),
    [
        (SABRE, "Sabre JSON", [(2, 1.5, 0.08), (0.5, 0, 0)]),
        ("10 9\n11.5 2\n12 0.25\n", "seconds and Mbit/s", [(1.5, 2, 0), (0.5, 0.25, 0)]),
        ("seconds;Mbit/s\n10;9\n11,5;2\n12;0,25\n", "seconds and Mbit/s", [(1.5, 2, 0), (0.5, 0.25, 0)]),
        ("0\n1\n1\n4\n", "Mahimahi", [(0.001, 24, 0), (0.002, 0, 0), (0.001, 24, 0)]),
        ("Timestamp,DL_bitrate,State\nx,1500,D\nx,0,I\nx,0,I\n", "G-NetTrack CSV", [(1, 1.5, 0), (2, 0, 0)]),
    ],
)
@pytest.mark.parametrize(("line_end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_each_format_is_known_by_what_it_holds(tmp_path, text, kind, periods, line_end, encoding):
    found = read(tmp_path, text.replace("\n", line_end), encoding)
    assert found.format == kind
    assert periods_of(found.trace) == [pytest.approx(period) for period in periods]


def test_five_packets_in_four_milliseconds_are_15_mbps(tmp_path):
    assert (
        read(tmp_path, "0\n1\n2\n3\n4\n").describe() == "link: Mahimahi, 0.004 s long, 15 Mbit/s on average"
    )


@given(
    st.lists(st.tuples(st.integers(1, 9000), st.integers(1, 9000)), min_size=1, max_size=9),
    st.sampled_from([" ", "\t", ",", ";", ", "]),
)
def test_two_columns_read_back(tmp_path_factory, steps, separator):
    now_s, lines = 0, [f"0.0{separator}1.0"]
    for length, rate in steps:
        now_s += length / 8
        lines.append(f"{now_s}{separator}{rate / 8}")
    found = read(tmp_path_factory.getbasetemp(), "\n".join(lines))
    assert found.trace == trace_of(Period(length / 8, rate / 8) for length, rate in steps)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("[]", "lasts no time"),
        ("0 5\n", "lasts no time"),
        ("0 5\n1 0\n2 0\n", "all zero"),
        ("0 1\n2 1\n1 1\n", "line 3: 1 comes after 2"),
        ("0 1\n1 -1\n", "line 2"),
        ("0 1\n7\n", "no known format"),
        ("0 1\n# a comment\n#DIV/0! 2\n3 1\n", "line 3: '#DIV/0! 2' is in no known format"),
        ("1 2 3 4 5 6\n", "no known format"),
        ("time kbps\n0 1\n1 900\n", "in kbps"),
        ('{"a": 1}', "not a list of periods"),
        ('[{"duration_ms": 5}]', "bandwidth_kbps of period 0 is missing"),
        ('[{"duration_ms": NaN, "bandwidth_kbps": 5}]', "duration_ms of period 0 is nan"),
    ],
)
def test_a_bad_trace_gets_one_clear_message(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(tmp_path, text)
    assert str(tmp_path / "link") in str(refusal.value)


def test_a_folder_gives_its_traces_by_name_and_an_empty_one_is_refused(tmp_path):
    (tmp_path / "README.md").write_text("Where these came from")
    with pytest.raises(InputError, match="no trace in it"):
        read_traces(tmp_path)
    (tmp_path / "b").write_text("0 0\n1 2\n")
    (tmp_path / "a").write_text("0 0\n1 3\n")
    assert [mean_mbps(each.trace) for each in read_traces(tmp_path)] == [3, 2]
