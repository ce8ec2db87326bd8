"""Every table goes through one reader, so each form is tried on each kind of table."""

import warnings

import pytest

from analysis.result_file import Options, analyse_file
from optimizer.inputs.errors import InputError, InputWarning
from optimizer.schedule import trace_schedule
from testbed.content.sizes import read_sizes
from tests.optimizer.systems import make_system
from tests.support import CASES

FAULTS = CASES / "faults"
SYSTEM = make_system([10], 1, 1, [5, 5], [0.3, 0.1])


def trace(path):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", InputWarning)
        schedule = trace_schedule(SYSTEM, path, seed=1)
    return schedule.start_s.tolist(), [str(warning.message) for warning in said]


def sizes(path):
    table = read_sizes(path, 2)
    return table.durations_s.tolist(), table.warnings


def segments(path):
    analysed = analyse_file(path, Options(segment_s=2))
    return analysed.segments["done_s"].tolist(), analysed.warnings


# The reader, a header that ends in a column of seconds, the other cells of two rows, and an optional column.
TABLES = {
    "trace": (trace, "note;start_s", ["x", "y"], "video"),
    "sizes": (sizes, "segment;bitrate_mbps;bytes;duration_s", ["0;1;250000", "1;1;150000000"], "note"),
    "segments": (segments, "view;segment;done_s", ["a;0", "a;1"], "bitrate_mbps"),
}


def written(tmp_path, kind, seconds=("2", "1200.5"), above="", below="", more=""):
    _, header, others, _ = TABLES[kind]
    blanks = ";" * (header.count(";") - 1)
    rows = [f"{other};{cell}{';' if more else ''}\n" for other, cell in zip(others, seconds, strict=True)]
    units, totals = above and f"{blanks};{above}", below and f"{below}{blanks};1202.5"
    text = f"{header}{more}\n{units}\n{''.join(rows)}{totals}"
    (tmp_path / "table.csv").write_text(text)
    return tmp_path / "table.csv"


FORMS = {
    "clean": {},
    "thousands": {"seconds": ("2", "1,200.5")},
    "german thousands": {"seconds": ("2", "1.200,5")},
    "units in cells": {"seconds": ("2 s", "1200.5s")},
    "full-width digits": {"seconds": ("\uff12", "1200\uff0e5")},
    "a row of units": {"above": "[s]"},
    "totals": {"below": "Total"},
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_each_table_reads_as_the_clean_one(tmp_path, kind, form):
    assert TABLES[kind][0](written(tmp_path, kind, **FORMS[form])) == ([2, 1200.5], [])


@pytest.mark.parametrize("kind", TABLES)
def test_an_empty_optional_column_is_as_none(tmp_path, kind):
    read, *_, optional = TABLES[kind]
    assert read(written(tmp_path, kind, more=f";{optional}")) == ([2, 1200.5], [])


def test_empty_durations_fall_back_on_the_scenarios(tmp_path):
    (tmp_path / "t.csv").write_text("segment,bitrate_mbps,bytes,duration_s\n0,1,250000,\n")
    assert sizes(tmp_path / "t.csv") == ([2], [])


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"seconds": ("950", "1.200")}, "decimals or for thousands"),
        ({"seconds": ("950", "1,200")}, "decimals or for thousands"),
        ({"seconds": ("2", "500 ms")}, "'500 ms'"),
        ({"above": "ms"}, "'ms'"),
    ],
)
def test_what_could_be_misread_is_refused_in_each_table(tmp_path, kind, form, message):
    with pytest.raises(InputError, match=rf"table\.csv, .*{message}"):
        TABLES[kind][0](written(tmp_path, kind, **form))


@pytest.mark.parametrize(
    ("read", "text", "named"),
    [
        (trace, "start_s,video title\n1,a\n", "video title"),
        (sizes, "segment,bitrate_mbps,bytes,duration_ms\n0,1,250000,2000\n", "duration_ms"),
        (segments, "view,segment,done_s,bitrate_kbps\na,0,1,300\n", "bitrate_kbps"),
    ],
)
def test_a_column_that_is_nearly_ours_is_named(tmp_path, read, text, named):
    (tmp_path / "t.csv").write_text(text)
    (warning,) = read(tmp_path / "t.csv")[1]
    assert f"The column {named!r}" in warning


def test_a_missing_column_is_told_of_its_near_miss(tmp_path):
    (tmp_path / "t.csv").write_text("view,segment,done_ms\na,0,1\n")
    with pytest.raises(InputError, match="If 'done_ms' is meant as done_s"):
        segments(tmp_path / "t.csv")


def test_video_id_is_the_video():
    assert trace_schedule(SYSTEM, FAULTS / "arrivals-video-id.csv", seed=1).video.tolist() == [1] * 6


def test_points_for_thousands_are_not_taken_for_decimals():
    with pytest.raises(InputError, match=r"line 5: start_s is '1\.200'.*thousands"):
        trace(FAULTS / "arrivals-thousands.csv")


def test_sizes_in_kilobytes_are_pointed_out():
    assert "the sizes are far from the bitrates" in sizes(FAULTS / "sizes-in-kb.csv")[1][0]
