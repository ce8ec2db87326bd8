"""The player beside Sabre's and Pensieve's simulators, on public traces."""

import csv
from functools import cache
from itertools import pairwise
from statistics import mean

import pytest

from optimizer.viewers.player import Habits, play_alone
from optimizer.viewers.rules import BUILT_IN
from optimizer.viewers.state import Ladder, qoe
from optimizer.viewers.trace import with_latency
from optimizer.viewers.trace_files import read_trace
from testbed.content.sizes import read_sizes
from tests.support import cli_json, public_data


@cache
def ladder(name):
    sizes = read_sizes(public_data(f"viewers/{name}"), 0)
    return Ladder(sizes.bitrates_mbps, sizes.durations_s.tolist(), sizes.segment_mbit.tolist())


@cache
def trace(name):
    return read_trace(public_data(f"viewers/{name}")).trace


def rows_of(rule):
    with public_data("viewers/expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["rule"] == rule]
    assert rows
    return rows


def play(row):
    link = trace(row["link"])
    if row["latency_ms"]:
        link = with_latency(link, float(row["latency_ms"]) / 1000)
    habits = Habits(row["rule"], float(row["buffer_s"]), int(row["quality"] or 0))
    return play_alone(ladder(row["sizes"]), habits, link)


@pytest.mark.parametrize("rule", sorted(set(BUILT_IN) - {"mpc"}))
def test_every_quality_and_the_rebuffering_are_the_references(rule):
    for row in rows_of(rule):
        state, qualities = play(row)
        assert "".join(map(str, qualities)) == row["qualities"], row
        assert state.rebuffer_s == pytest.approx(float(row["rebuffer_s"]), abs=1e-4)
        assert state.start_s == pytest.approx(float(row["startup_delay_s"]), abs=1e-4)
        assert state.switches == int(row["switches"])


def test_mpc_has_the_references_mean_qoe():
    def reference_qoe(row):
        rates = [ladder(row["sizes"]).bitrates_mbps[int(quality)] for quality in row["qualities"]]
        changes = sum(abs(after - before) for before, after in pairwise(rates))
        return (sum(rates) - 4.3 * float(row["rebuffer_s"]) - changes) / len(rates)

    rows = rows_of("mpc")
    ours, theirs = mean(qoe(play(row)[0]) for row in rows), mean(map(reference_qoe, rows))
    print(len(rows), ours, theirs)
    assert ours == pytest.approx(theirs, rel=0.01)


def test_the_command_gives_the_same():
    row = rows_of("bola")[0]
    flags = ("--rule", "bola", "--buffer-s", row["buffer_s"], "--latency-ms", row["latency_ms"])
    played = cli_json(
        "play", "--sizes", row["sizes"], "--link", row["link"], *flags, cwd=public_data("viewers")
    )
    assert "".join(map(str, played["qualities"])) == row["qualities"]
    for name in ("rebuffer_s", "startup_delay_s", "mean_bitrate_mbps", "switches"):
        assert played[name] == pytest.approx(float(row[name]), abs=1e-4)
