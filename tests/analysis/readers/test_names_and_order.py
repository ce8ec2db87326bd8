"""No figure depends on what views and threads are called, or on an order of rows that means nothing."""

import csv
import io
import uuid

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.result_file import Options, analyse_file
from analysis.statistics.measures import STALL
from tests.analysis.readers.sample_jtl import as_csv, view

VIEWS = 9
AWKWARD = ["view", "Total", "# 1", "NA", "null", "10", "9", "1.0", "1", "a,b", "segment", "é", "s"]
names = st.lists(st.sampled_from(AWKWARD) | st.uuids().map(str), min_size=VIEWS, max_size=VIEWS, unique=True)
times_ms = st.lists(st.lists(st.integers(0, 6000), min_size=3, max_size=3), min_size=VIEWS, max_size=VIEWS)


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    path = tmp_path_factory.mktemp("names") / "results.csv"

    def summary(text):
        path.write_text(text)
        analysed = analyse_file(path, Options(segment_s=2))
        found, stalls_s = analysed.summary(), STALL.values(analysed.views)
        low, high = found.pop("ci95_s") or (None, None)
        return found | {
            "low": low,
            "high": high,
            # A few views have no interval. One would be made from their stalls in this order.
            **{f"stall {number}": stall_s for number, stall_s in enumerate(np.nan_to_num(stalls_s))},
            "failures": str(found["failures"]),
            "warnings": str(found["warnings"]),
        }

    return summary


def log(rows, header="view,segment,done_s,bitrate_mbps"):
    text = io.StringIO()
    csv.writer(text).writerows(row[: header.count(",") + 1] for row in rows)
    return f"{header}\n{text.getvalue()}"


def log_rows(called, times):
    """Views start in pairs, so that there are ties."""
    return [
        (name, segment, sum(own[: segment + 1]) / 1000, 1 + own[segment] % 3, number // 2)
        for number, (name, own) in enumerate(zip(called, times, strict=True))
        for segment in range(len(own))
    ]


@settings(max_examples=10)
@given(names, times_ms, st.randoms(use_true_random=False))
def test_a_players_log(summary, called, times, random):
    plain, renamed = log_rows(range(VIEWS), times), log_rows(called, times)
    # With no start_s, the views' first rows give their order, and the other rows' places mean nothing.
    later = [row for row in renamed if row[1]]
    mixed = [row for row in renamed if not row[1]] + random.sample(later, len(later))
    assert summary(log(mixed)) == pytest.approx(summary(log(plain)))
    header = "view,segment,done_s,bitrate_mbps,start_s"
    shuffled = random.sample(renamed, len(renamed))
    assert summary(log(shuffled, header)) == pytest.approx(summary(log(plain, header)))


@settings(max_examples=10)
@given(names, times_ms, st.randoms(use_true_random=False))
def test_a_jtl(summary, called, times, random):
    views = [view(number // 3 * 500, [ms + 1 for ms in own], number) for number, own in enumerate(times)]
    renamed = [row | {"threadName": name} for name, rows in zip(called, views, strict=True) for row in rows]
    plain = summary(as_csv([row for rows in views for row in rows]))
    assert summary(as_csv(random.sample(renamed, len(renamed)))) == pytest.approx(plain)


def test_a_busy_spell_widens_the_interval_under_any_names(summary):
    times = [[9000 if 80 <= number < 120 else 100] for number in range(200)]
    uuids = [str(uuid.uuid5(uuid.NAMESPACE_OID, str(number))) for number in range(200)]
    in_order = summary(log(log_rows(uuids, times)))
    assert in_order == pytest.approx(summary(log(log_rows(range(200), times))))
    by_name = summary(log(sorted(log_rows(uuids, times))))
    assert by_name["low"] > in_order["low"]
    assert "Add a column start_s" in by_name["warnings"]
