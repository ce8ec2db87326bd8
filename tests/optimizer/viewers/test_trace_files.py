import re
import tracemalloc
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer import InputError
from optimizer.viewers.trace import Period, mean_mbps, periods_of, trace_of
from optimizer.viewers.trace_columns import Naming
from optimizer.viewers.trace_files import read_trace

SABRE = """[{"duration_ms": 2000, "bandwidth_kbps": 1500, "latency_ms": 80},
{"duration_ms": 500, "bandwidth_kbps": 0}]"""


def read(folder, text, encoding="utf-8", columns=None):
    (folder / "link").write_bytes(text.encode(encoding))
    return read_trace(folder / "link", Naming(columns))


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


TIME_UNITS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "min": 60}
RATE_UNITS = {
    "mbps": 1,
    "Mbps": 1,
    "Mbit/s": 1,
    "Mb/s": 1,
    "kbps": 1e-3,
    "kbit/s": 1e-3,
    "bps": 1e-6,
    "Gbps": 1e3,
    "MBps": 8,
    "MB/s": 8,
    "kB/s": 8e-3,
    "bytes/s": 8e-6,
    "bytes_per_sec": 8e-6,
    "KiB/s": 8 * 1024 / 1e6,
}
FURTHER = {
    "rtt_ms": "40",
    "uplink_kbps": "700",
    "place": "Oslo",
    "speed_kmh": "50",
    "loss_rate": "0",
    "id": "7",
}


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.data(), st.lists(st.tuples(st.integers(1, 400), st.integers(1, 9000)), min_size=1, max_size=9))
def test_a_trace_is_the_same_in_any_stated_unit_separator_and_order(tmp_path_factory, data, steps):
    def one_of(choices):
        return data.draw(st.sampled_from(list(choices)))

    periods = [Period(length / 8, rate / 16) for length, rate in steps]
    lengths_s, rates_mbps, _ = zip(*periods, strict=True)
    clock, time_unit, rate_unit = one_of(["time", "duration"]), one_of(TIME_UNITS), one_of(RATE_UNITS)
    if clock == "time":
        lengths_s, rates_mbps = list(accumulate(lengths_s, initial=one_of([0, 17]))), [1, *rates_mbps]
    separator, form = one_of([",", ", ", ";", "\t", "|", " ", "   "]), one_of(["{}_{}", "{} ({})", "{}[{}]"])
    mark = one_of(".,") if separator == ";" else "."

    def cells(values, unit):
        return [f"{value / unit:.10f}".replace(".", mark) for value in values]

    rate = one_of(["rate", "Throughput", "bandwidth"])
    further = data.draw(st.sets(st.sampled_from(sorted(FURTHER)), max_size=3))
    columns = [
        [form.format(clock, time_unit), *cells(lengths_s, TIME_UNITS[time_unit])],
        [form.format(rate, rate_unit), *cells(rates_mbps, RATE_UNITS[rate_unit])],
        *([name, *[FURTHER[name]] * len(rates_mbps)] for name in sorted(further)),
    ]
    header, *rows = (separator.join(row) for row in zip(*data.draw(st.permutations(columns)), strict=True))
    said_by, naming = one_of(["header", "comment", "user"]), None
    if said_by == "user":
        header, naming = (
            "",
            ",".join("-" if name in FURTHER else name for name in split_names(header, separator)),
        )
    text = "\n".join([f"# {header}" if said_by == "comment" else header, *rows])
    found = read(tmp_path_factory.getbasetemp(), text, columns=naming)
    for ours, right in zip(found.trace, trace_of(periods), strict=True):
        assert ours == pytest.approx(right, rel=1e-6)
    assert all("rtt_ms" in warning for warning in found.warnings)


def split_names(header, separator):
    return [name.strip() for name in header.replace(" (", "(").split(separator)]


RIGHT = [(10, 4, 0), (30, 0.5, 0), (20, 2, 0)]
ROWS = "0,4\n10,4\n40,0.5\n60,2\n"
KBPS = "0,4000\n10,4000\n40,500\n60,2000\n"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (f"Bus ride 3\n\n{ROWS}\n# the end\n", None),
        *((f"# {remark}\n{ROWS}", None) for remark in ("delay test", "A 4000 kbps link with 40 ms of delay")),
        (f"time,rate\ns,kbit/s\n{KBPS}", None),
        (f"Zeit (s),Durchsatz (kbit/s)\n{KBPS}", None),
        (f"timeSec,throughputKbps\n{KBPS}", None),
        (f"TIME_S,THROUGHPUT_MBPS\n{ROWS}Total,10.5\n", None),
        ("time_s,rate_kbps\n0 s,4000 kbps\n10 s,4000 kbps\n40 s,500 kbps\n60 s,2000 kbps\n", None),
        ("0,0 4,0\n#a remark of some words\n10,0 4,0\n40,0\t0,5\n60,0 2,0\n", None),
        ("start_s,end_s,rate_mbps\n0,10,4\n10,40,0.5\n40,60,2\n", None),
        ("start_s,rate_mbps\n0,4\n10,0.5\n40,2\n50,2\n", None),
        ("time_s,bytes\n0,0\n10,5000000\n40,1875000\n60,5000000\n", None),
        (
            "timestamp,down_mbps\n2024-05-01 23:59:50,4\n2024-05-02 00:00:00,4\n"
            "2024-05-02 00:00:30,0.5\n2024-05-02 00:00:50,2\n",
            None,
        ),
        (KBPS, "time_s,rate_kbps"),
        (KBPS, "rate_kbps"),
        (ROWS.replace(",", "\t\t"), None),
        (f"time_s,DL_bitrate\n{KBPS}", None),
        (f"time_ms,rate_mbps\n{KBPS}", "time_s,rate_kbps"),
        ("time_s,a,b\n0,1,4000\n10,1,4000\n40,1,500\n60,1,2000\n", "rate_kbps=b"),
        ("500000\n62500\n62500\n62500\n250000\n250000\n", "rate_Bps,every_s=10"),
        (
            "Timestamp,DL_bitrate,State\nx,4000,D\nx,0,I\n" + "x,500,D\n" * 3 + "x,2000,D\n" * 2,
            "idle=State,every_s=10",
        ),
    ],
)
def test_other_ways_to_write_one_trace(tmp_path, text, columns):
    found = read(tmp_path, text, columns=columns)
    assert (periods_of(found.trace), found.warnings) == ([pytest.approx(period) for period in RIGHT], [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2\n" * 10, "lasts only 2 ms.*If each is a rate.*--link-columns rate_Bps,every_s=5"),
        ("0 4\n10000 4\n40000 1\n", "may be in ms.*--link-columns time_ms,rate_kbps"),
        (f"time,throughput\n{ROWS}", "'throughput' for Mbit/s"),
        (f"time,rate_mbps\n{ROWS}", "'time' for seconds.*--link-columns time_ms=1, or"),
        ("time_s,rate_mbps\n1700000000000,4\n1700000005000,3\n", "looks like ms since 1970.*time_ms=1"),
        ("rate_mbps\n4\n2\n", "each row is taken for a second"),
        ("time_s,rate_mbps,rtt_ms\n0,4,40\n9,4,40\n", "'rtt_ms'.* is not read.*latency_ms=3"),
        ("DL_bitrate,State\n900,D\n0,I\n0,I\n5,I\n", "In 75% of the rows.*idle.*--link-columns idle=State"),
    ],
)
def test_what_the_file_leaves_open_is_warned_of_with_the_cure(tmp_path, text, words):
    (warning,) = read(tmp_path, text).warnings
    assert re.search(words, warning)


def test_a_latency_is_read_when_it_is_asked_for(tmp_path):
    found = read(tmp_path, "duration_s,rate_mbps,rtt_ms\n1,4,40\n2,4,90\n", columns="latency_ms=rtt_ms")
    assert (periods_of(found.trace), found.warnings) == ([(1, 4, 0.04), (2, 4, 0.09)], [])


def test_a_long_mahimahi_trace_is_read_in_little_memory(tmp_path):
    (tmp_path / "link").write_text("".join(f"{ms}\n" * (6 + ms % 2) for ms in range(1, 15_001)))
    tracemalloc.start()
    found = read_trace(tmp_path / "link")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert mean_mbps(found.trace) == pytest.approx(78)
    assert peak < 12 * (tmp_path / "link").stat().st_size


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("[]", "lasts no time"),
        ("0 5\n", "lasts no time"),
        ("0\n", "lasts no time"),
        ("0 5\n1 0\n2 0\n", "all zero"),
        ("0 1\n2 1\n1 1\n", "line 3: 1 comes after 2.*duration_s=1"),
        ("0 1\n1 -1\n", "line 2"),
        ("0 1\n7\n8 1\n", "line 2: rate is empty"),
        ("0,1\n7,1,5\n8,1\n", "2: more than the 2 cells"),
        ("0 1\n# a comment\n#DIV/0! 2\n3 1\n", "line 3: time is '#DIV/0!'"),
        ("1\n#N/A\n3\n", "line 2: the millisecond is empty"),
        ("time_s,rate_mbps\n#DIV/0!,4\n10,4\n40,1\n", "line 2: time_s is '#DIV/0!'"),
        ("time_s,rate_mbps\n,4\n10,4\n40,1\n", "line 2: time_s is empty"),
        ("start 4\n10 4\n40 1\n", "line 1: time is 'start'"),
        ("1 2 3 4 5 6\n", "6 columns, and nothing says which is the rate.*--link-columns"),
        ("0,4,40\n10,4,40\n", "3 columns"),
        ("time_s,rtt_ms\n0,40\n9,40\n", "nothing says which is the rate"),
        ("time_s,a_mbps,b_mbps\n0,4,1\n9,4,1\n", "both 'a_mbps' and 'b_mbps' could be the rate"),
        ("time_s,size_kb\n0,4\n9,4\n", "bits or in bytes"),
        ("# rates are in kbit/s\n0 900\n9 900\n", "says 'rates are in kbit/s'"),
        ("time_s\trate_kbps\n0\t950\n9\t1.200\n", "decimals or for thousands"),
        ("1.5\n2.5\n", "1.5 is no whole number.*If each is a rate"),
        ("rate_mbps\n4,5\n6,5\n", "says 'rate_mbps'"),
        ("0 4\n9 1e20\n", "line 2: rate is 1e"),
        ("fast, then slow", "no rows of numbers"),
        ('{"a": 1}', "not a list of periods"),
        ('[{"duration_ms": 5}]', "bandwidth_kbps of period 0 is missing"),
        ('[{"duration_ms": NaN, "bandwidth_kbps": 5}]', "duration_ms of period 0 is nan"),
    ],
)
def test_a_bad_trace_gets_one_clear_message(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(tmp_path, text)
    assert str(tmp_path / "link") in str(refusal.value)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ("time,rate", "with its unit"),
        ("time_s,time_ms", "each column's role once"),
        ("time_s,-,rate_kbps", "no free column.*2 columns"),
        ("rate_kbps=speed", "no free column"),
        ("rate_kbps=2,every_s=0", "every_s=5"),
    ],
)
def test_a_bad_naming_of_columns_gets_one_clear_message(tmp_path, columns, words):
    with pytest.raises(InputError, match=f"--link-columns has .*{words}"):
        read(tmp_path, ROWS, columns=columns)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    st.sampled_from(
        [f"time_s,rate_kbps\n{KBPS}", "0 4\n9 1\n", "1\n2\n", "At,DL_bitrate,State\nx,15,D\nx,0,I\n"]
    ),
    st.sampled_from(
        [None, None, "time_s,rate_kbps", "rate_mbps,every_s=2", "bytes=2", "packet_ms", "idle=2"]
    ),
    st.data(),
)
def test_a_damaged_trace_gives_a_link_or_a_message(tmp_path_factory, text, columns, data):
    at = data.draw(st.integers(0, len(text)))
    text = (
        text[:at]
        + data.draw(st.text('0,;"\n -e.#\t', max_size=3))
        + text[at + data.draw(st.integers(0, 3)) :]
    )
    try:
        assert mean_mbps(read(tmp_path_factory.getbasetemp(), text, columns=columns).trace) > 0
    except InputError as error:
        assert "link" in str(error)
