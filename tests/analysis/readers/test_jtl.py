import gzip
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis import load_views
from optimizer.inputs import rows as table_rows
from optimizer.inputs.errors import InputError
from tests.analysis.readers.sample_jtl import (
    STALLS_S,
    as_csv,
    as_xml,
    element,
    in_order_of_completion,
    request,
    stamped_at_end,
    three_views,
    view,
)

ROWS = three_views()
CSV = as_csv(ROWS)
XML = as_xml(map(element, ROWS))
TOTAL = "Number of samples in transaction : 6, number of failing samples : 0"
OLD_VERSION_LACKS = ("failureMessage", "sentBytes", "URL", "IdleTime", "Connect")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("jtl") / "results.jtl"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_views(path, **{"segment_s": 2, "startup_s": 2, **options})

    return read


def changed(rows=ROWS, **functions):
    return [row | {name: function(row[name]) for name, function in functions.items()} for row in rows]


def dated(form, rows=ROWS, start=datetime(2025, 2, 1, 23, 59, 55)):
    """Local times that pass midnight."""
    first = rows[0]["timeStamp"]
    return changed(
        rows, timeStamp=lambda ms: (start + timedelta(milliseconds=ms - first)).strftime(form)[:-3]
    )


def with_extra(make):
    return in_order_of_completion([*ROWS, *(extra for row in ROWS for extra in make(row))])


def redirects(row):
    return [row | {"label": f"{row['label']}-{step}"} for step in (0, 1)]


def side_tracks(row, labels, files):
    end = {"timeStamp": row["timeStamp"] + row["elapsed"], "elapsed": 0}
    return [
        row | end | {"label": label, "URL": f"http://127.0.0.1/{file}"}
        for label, file in zip(labels, files, strict=True)
    ]


def plugin_rows():
    types = ("audio playlist", "audio segment", "subtitles segment", "media init segment")
    rows = with_extra(lambda row: side_tracks(row, types, ["x.ts"] * 4))
    return changed(rows, label=lambda label: f"bzm - audio test - {label}")


def plain_labels_with_side_tracks():
    files = ("a/init.mp4", "a/1.aac", "a/audio/1.ts", "a/en/1.vtt")
    rows = with_extra(lambda row: side_tracks(row, ["segment"] * 4, files))
    return changed(rows, label=lambda label: label.replace("media segment", "segment"))


SAME = {
    "default": CSV,
    "end stamps": as_csv(stamped_at_end(ROWS)),
    "no header": as_csv(ROWS, header=False),
    "2.13": as_csv(ROWS, OLD_VERSION_LACKS, header=False),
    "no header, columns off": as_csv(ROWS, ("responseCode", "responseMessage", "dataType"), header=False),
    "no success": as_csv(ROWS, ["success"]),
    "no label": as_csv(ROWS, ["label"]),
    **{f"delimiter {mark!r}": as_csv(ROWS, delimiter=mark) for mark in ";\t|~"},
    **{encoding: CSV.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")},
    "code page": CSV.replace("viewers", "unités").encode("cp1252"),
    "blanks in the header": CSV.replace(",", " , ", 16),
    "crlf": CSV.replace("\n", "\r\n"),
    "no last newline": CSV.rstrip(),
    "upper case": CSV.upper(),
    "title and blank rows": "Load test, Monday\n\n" + CSV.replace("\n", "\n,,,,\n\n"),
    "sorted by elapsed": as_csv(sorted(ROWS, key=lambda row: row["elapsed"])),
    "joined with headers": as_csv(ROWS[:7]) + as_csv(ROWS[7:]),
    "thousands": as_csv(
        changed(elapsed=lambda ms: f"{ms:,}".replace(",", "."), timeStamp="{:,}".format), delimiter=";"
    ),
    "a space before quoted cells": CSV.replace(",OK,", ', "OK, cached",'),
    "rows of spaces": CSV.replace("\n", "\n  \n"),
    "german truth": CSV.replace("true", "WAHR"),
    "message of two lines": as_csv(changed(responseMessage=lambda _: 'a "b",\nc')),
    **{form: as_csv(dated(f"{form} %H:%M:%S.%f")) for form in ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y")},
    "dates with a zone": as_csv(changed(dated("%Y-%m-%dT%H:%M:%S.%f"), timeStamp="{}+01:00".format)),
    "remote engines": as_csv(changed(threadName=lambda name: f"10.0.0.{name[-1]}:1099-viewers 1-1")),
    "own labels": as_csv(three_views(("GetMaster", "chunklist", "get seg 1")), ["URL"]),
    "labels that say nothing": as_csv(three_views(["HTTP Request"] * 3)),
    "plugin": as_csv(plugin_rows()),
    "side tracks under a plain label": as_csv(plain_labels_with_side_tracks()),
    "redirects": as_csv(with_extra(redirects)),
    "transaction": as_csv([request(0, 7772, "all segments", message=TOTAL), *ROWS]),
    "xml": XML,
    "xml in utf-16": XML.encode("utf-16"),
    "xml with no end": XML.removesuffix("</testResults>\n") + element(request(99_999, 1, "segment"))[:30],
    "xml appended": as_xml(map(element, ROWS[:7])) + as_xml(map(element, ROWS[7:])),
    "xml with control characters": XML.replace('rm="OK"', 'rm="&#x1b;&#0;"'),
    "xml with redirects": as_xml(element(row, element(row)) for row in ROWS),
    "xml in a transaction": as_xml(
        [element(request(0, 1, "playlist", message=TOTAL), "".join(map(element, ROWS)), "sample")]
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_stalls(read, form):
    assert read(SAME[form])["stall_s"].tolist() == pytest.approx(STALLS_S)


@pytest.mark.parametrize("form", ["message of two lines", "title and blank rows", "redirects", "%d/%m/%Y"])
def test_blocks_can_end_anywhere(read, monkeypatch, form):
    monkeypatch.setattr(table_rows, "_BLOCK_CHARS", 333)
    assert read(SAME[form])["stall_s"].tolist() == pytest.approx(STALLS_S)


def test_a_thousands_point_before_zeros_is_not_a_decimal_point(read):
    rows = changed(view(0, [3000, 7]), elapsed=lambda ms: f"{ms:,}".replace(",", "."))
    assert read(as_csv(rows, delimiter=";"))["stall_s"].tolist() == pytest.approx([1.1])


@settings(max_examples=25)
@given(st.lists(st.integers(0, 9000), min_size=1, max_size=6), st.booleans())
def test_start_and_end_stamps_are_told_apart(read, segment_ms, at_end):
    rows = view(0, segment_ms)
    late_s = [
        0.1 + sum(segment_ms[: number + 1]) / 1000 - 2 * (number + 1) for number in range(len(segment_ms))
    ]
    found = read(as_csv(stamped_at_end(rows) if at_end else rows))
    assert found["stall_s"].tolist() == pytest.approx([max(0, *late_s)])


def test_stamps_that_fit_both_ways_need_the_flag(read):
    paced = [
        row | {"timeStamp": row["timeStamp"] + 5000 * turn} for turn, row in enumerate(view(0, [900, 301]))
    ]
    with pytest.raises(InputError, match=r"can't tell.*--timestamps"):
        read(as_csv(paced))
    assert read(as_csv(paced), timestamps="start")["stall_s"].tolist() == pytest.approx([12.301])
    assert read(as_csv(paced), timestamps="end")["stall_s"].tolist() == pytest.approx([12.073])


def test_a_flag_that_contradicts_the_file_is_warned_of(read):
    assert "overlap" in read(CSV, timestamps="end").attrs["warnings"][0]


def test_failed_requests_fail_their_views(read):
    lost_segment = view(20_000, [501, 502, 503, 504], thread=2)
    lost_segment[3] |= {"success": "false", "responseCode": 503, "timeStamp": 0}
    views = read(as_csv([*ROWS, *lost_segment, request(30_000, 5, "master playlist", ok=False)]))
    assert views["failure"].tolist() == ["", "", "", "a segment failed (503)", "a playlist failed (404)"]
    assert views["stall_s"].isna().tolist() == views["failed"].tolist()


@pytest.mark.parametrize(
    "text", [CSV[:-60], as_csv(ROWS[:-1]), XML[:-60]], ids=["mid-row", "at a row", "xml"]
)
def test_a_view_that_was_cut_short_fails(read, text):
    assert read(text)["failure"].tolist() == ["", "", "cut short"]


def test_views_still_running_when_jmeter_was_killed_fail_though_none_is_longer(read):
    rows = in_order_of_completion(view(0, [3001] * 3) + view(7, [3002] * 3, thread=2))
    assert read(as_csv(rows) + "17383323")["failed"].tolist() == [True, True]


def test_a_shorter_video_is_not_cut_short(read):
    assert not read(as_csv(ROWS + view(20_000, [501], video="b")))["failed"].any()


def test_a_view_whose_start_is_missing_fails(read):
    assert read(as_csv(ROWS[2:]))["failure"].tolist() == ["its first request is not in the file", "", ""]


def test_times_are_scaled_by_the_speedup(read):
    assert read(as_csv(view(0, [201, 5])), speedup=10)["stall_s"].tolist() == pytest.approx([1.01])


def clock_change():
    rows = [
        row | {"timeStamp": row["timeStamp"] + 3_600_000 * (turn > 3)}
        for turn, row in enumerate(view(0, [5] * 4))
    ]
    return as_csv(dated("%Y/%m/%d %H:%M:%S.%f", rows))


REFUSED = {
    "lost its milliseconds": as_csv(changed(timeStamp="{:.5E}".format)),
    "like all the others": as_csv(dated("%Y/%m/%d %H:%M:%S...")),
    "row 2: timeStamp is '59:55.0'": as_csv(changed(timeStamp=lambda _: "59:55.0")),
    "clocks change": clock_change(),
    "lacks.*elapsed.*saveservice.time=true": as_csv(ROWS, ["elapsed"]),
    "lacks.*threadName": as_csv(ROWS, ["threadName"]),
    "lacks.*success": as_csv(ROWS, ["success", "responseCode"]),
    "no HLS requests.*'login'": as_csv([request(0, 5, "login")]),
    "no HLS requests.*'home page'": as_xml([element(request(0, 5, "home page"))]),
    "lacks.*timeStamp": as_csv(ROWS, ["timeStamp"]),
    "no playlist requests": as_csv(view(0, [5, 70])[2:]),
    "no video segments": as_csv(view(0, [])),
    "no samples": CSV.splitlines()[0],
    "row 19: more than the 17 cells": CSV[:-20] + as_csv(ROWS, header=False),
    "there twice": as_csv(with_extra(lambda row: [row])),
    "several machines": as_csv(changed(threadName=lambda _: "viewers 1-1")),
    "row 2: elapsed is 'fast'": CSV.replace(",73,", ",fast,"),
    "neither true nor false": CSV.replace("true", "maybe"),
    "two columns named 'elapsed'": CSV.replace("Latency", "Elapsed"),
    "line 3: not valid XML": XML.replace("<httpSample", "<<", 1),
    "entities": '<!DOCTYPE a [<!ENTITY b "c">]><testResults>&b;</testResults>',
    "gzip": gzip.compress(CSV.encode()),
    "is empty": "\n",
    "neither a JTL nor": "#EXTM3U\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_a_file_has_lost_is_named(read, message):
    with pytest.raises(InputError, match=rf"results\.jtl.*{message}"):
        read(REFUSED[message])


@settings(max_examples=60)
@given(st.sampled_from([CSV, XML, SAME["no header"], SAME["%Y/%m/%d"]]), st.data())
def test_a_damaged_file_gives_views_or_a_message(read, text, data):
    at = data.draw(st.integers(0, len(text)))
    damaged = (
        text[:at]
        + data.draw(st.text('0,;"\n<-e.\0 ', max_size=3))
        + text[at + data.draw(st.integers(0, 300)) :]
    )
    try:
        views = read(damaged)
    except InputError as error:
        assert "results.jtl" in str(error)
    else:
        assert (views["failed"] | (views["stall_s"] >= 0)).all()
