"""The answer of a study of bitrate rules, and of a run whose viewers drew traces."""

import json
from pathlib import Path

import pytest

import analysis
import testbed
from analysis.comparing.cases import read_cases
from analysis.comparing.comparison import compare_cases
from analysis.report.results import Results
from analysis.report.run_answer import run_answer
from analysis.report.study_page import StudyResult
from analysis.runs.study import read_study
from optimizer import InputError
from tests.analysis.report.samples import make_study
from tests.support import ROOT
from tests.testbed.experiment.scenarios import TINY

SAMPLE = ROOT / "tests" / "formats" / "1-study"
BASE = [1 + trace % 7 for trace in range(40)]


def answer(warnings=(), **qoe):
    return StudyResult(make_study(qoe, warnings)).answer()


def test_a_small_steady_lead_shows_through_traces_that_differ_far_more():
    found = answer(old=BASE, new=[qoe + 0.1 + 0.02 * (-1) ** at for at, qoe in enumerate(BASE)])
    assert found.sentence.startswith("new has the best mean QoE over 40 traces: 3.9")
    assert "0.100 (95% interval 0.094 to 0.106) above old" in found.sentence
    assert found.more == "new beats old on 40 of the traces, and loses on 0."
    assert [(row.cells[:2], row.cells[4]) for row in found.table.rows] == [
        (["1", "new"], "40"),
        (["2", "old"], "0"),
    ]
    assert found.trust.level == "simulated"


def test_one_bad_trace_names_no_winner_and_is_named():
    found = answer(steady=[2] * 20, bold=[2.2] * 16 + [1.9] * 3 + [-9])
    assert found.sentence.startswith("No rule is clearly best over 20 traces: steady and bold")
    assert "on 4 of the traces, and loses on 16" in found.more
    assert "without trace 19, bold would lead" in found.more
    assert [row.cells[0] for row in found.table.rows] == ["=1", "=1"]
    assert "20 traces are few" in found.trust.lead


def test_equal_rules_tie_and_win_nothing():
    found = answer(a=BASE, b=[qoe + 0.001 for qoe in BASE], c=[qoe - 1 for qoe in BASE])
    assert "do alike" in found.sentence
    assert [(row.cells[0], row.cells[4]) for row in found.table.rows] == [
        ("=1", "0"),
        ("=1", "0"),
        ("3", "0"),
    ]


def test_three_traces_get_no_interval_and_no_winner():
    found = answer(a=[2, 3, 4], b=[1, 2, 3])
    assert "No rule is clearly best" in found.sentence
    assert "interval" not in found.sentence + found.more


def test_a_readers_warning_lowers_the_trust():
    trust = answer(["t may be in ms."], a=BASE).trust
    assert (trust.level, trust.details[0]) == ("care", "t may be in ms.")


def test_a_stored_study_opens_and_a_later_or_damaged_one_is_refused(tmp_path):
    found = StudyResult(read_study(SAMPLE)).answer()
    assert sorted(row.cells[1] for row in found.table.rows) == ["bola", "throughput"]
    stored = json.loads((SAMPLE / "study.json").read_text())
    for change, words in (({"format": 2}, "Upgrade"), ({"plays": {"rule": []}}, "damaged")):
        (tmp_path / "study.json").write_text(json.dumps(stored | change))
        with pytest.raises(InputError, match=words):
            read_study(tmp_path)


@pytest.mark.heavy
def test_a_run_gives_each_trace_equal_weight_however_often_it_was_drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("traces").mkdir()
    for name, mbps in {"a": 9, "b": 8, "c": 7, "d": 6, "slow": 0.3}.items():
        Path("traces", name).write_text(f"0 {mbps}\n60 {mbps}\n")
    scenario = TINY.replace("rate_mbps = 4", "rate_mbps = 400")
    Path("testbed.toml").write_text(scenario + 'viewers = [{ rule = "fixed", link = "traces" }]')
    testbed.run(simulate_only=True, views=60, policies="uniform", vary={"viewers.quality": [0, 1]}, out="run")
    (record,) = (each.record() for each in compare_cases(read_cases([Path("run")])))
    views = analysis.load_views("run")
    means = views.groupby(["link", "viewers.quality"])["replay_qoe"].mean().unstack()
    assert views["link"].value_counts().nunique() > 1
    assert (record["traces"], record["trace_wins"], record["trace_losses"]) == (5, 1, 4)
    assert record["trace_qoe_difference"] == pytest.approx((means[0] - means[1]).mean())
    assert "Without slow, viewers.quality = 1 would lead" in record["sentence"]
    assert "equal weight for each of 5 traces" in run_answer(Results.read([Path("run")])).more
    assert "Mean, with equal weights" in analysis.write_report("run").read_text()
    assert len(Path("run/tables/by-trace.csv").read_text().splitlines()) == 6
