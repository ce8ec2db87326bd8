"""`play` over a folder of traces and several rules."""

import json
import random
from pathlib import Path

import pandas as pd
import pytest

import analysis
from optimizer import InputError
from optimizer.simulation import study
from optimizer.viewers.rules import BUILT_IN
from testbed.cli.play import play

OWN_RULE = """
from optimizer.viewers import BitrateRule

class Top(BitrateRule):
    def choose(self, seen):
        return len(seen.bitrates_mbps) - 1
"""


@pytest.fixture
def played(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    draw, kbps = random.Random(1), [400, 1100, 2900]
    bits = [[round(2000 * rate * draw.uniform(0.7, 1.3)) for rate in kbps] for _ in range(25)]
    table = {"segment_duration_ms": 2000, "bitrates_kbps": kbps, "segment_sizes_bits": bits}
    Path("sizes.json").write_text(json.dumps(table))
    Path("study_rules.py").write_text(OWN_RULE)
    Path("traces/more").mkdir(parents=True)
    for name in ("a", "b", "=c", "more/a", "10"):
        rows = [
            (draw.randint(200, 6000), draw.choice([0, 700, 2500, 6000]), draw.randint(0, 200))
            for _ in range(30)
        ]
        keys = ("duration_ms", "bandwidth_kbps", "latency_ms")
        Path("traces", name).write_text(json.dumps([dict(zip(keys, row, strict=True)) for row in rows]))

    def played(rule, link="traces", as_json=True, **flags):
        play(Path("sizes.json"), link, rule, as_json=as_json, **flags)
        printed = capsys.readouterr().out
        return json.loads(printed) if as_json else " ".join(printed.split())

    return played


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.heavy)])
def test_each_row_equals_a_single_play(played, monkeypatch, compiled):
    rules = ["study_rules:Top", *BUILT_IN]
    with monkeypatch.context() as patch:
        patch.setattr(study, "WORTH_COMPILING", 0 if compiled else 10**9)
        rows = played(",".join(rules), quality=1, buffer_s=17)
    assert [(row["trace"], row["rule"]) for row in rows] == [
        (trace, rule) for trace in ("10", "=c", "a", "b", "more/a") for rule in rules
    ]
    for row in rows:
        rule, trace = row.pop("rule"), row.pop("trace")
        assert row == played(rule, f"traces/{trace}", buffer_s=17, quality=1 if rule == "fixed" else None)


def test_several_rules_or_a_folder_give_a_list(played):
    assert [row["trace"] for row in played("bola,mpc", "2.5")] == ["2.5 Mbit/s"] * 2
    assert [row["trace"] for row in played("bola", "traces/more")] == ["a"]


def test_the_terminal_gives_the_answer_in_a_sentence(played):
    text = played("fixed,study_rules:Top", "50", as_json=False)
    assert "study_rules:Top has the best QoE on this link: 2.90, which is 2.50 above fixed." in text


@pytest.mark.heavy
def test_a_stored_study_has_its_page_and_report_writes_it_again(played):
    rows = played("bola,mpc", out=Path("study"))
    assert json.loads(Path("study/study.json").read_text())["format"] == 1
    figures = {path.name for path in Path("study/figures").glob("*.pdf")}
    assert figures == {"cdf-qoe.pdf", "cdf-bitrate.pdf", "cdf-rebuffer.pdf", "paper.pdf"}
    table = pd.read_csv("study/tables/plays.csv")
    assert table["qoe"].tolist() == pytest.approx([row["qoe"] for row in rows])
    assert "'=c" in set(table["trace"])
    again = analysis.write_report("study", out="again")
    assert again.read_text() == Path("study/report.html").read_text()
    with pytest.raises(InputError, match=r"is a study.*testbed report"):
        analysis.load_points("study")


@pytest.mark.parametrize(
    ("out", "words"), [(".", "something other than a study"), ("traces/s", "taken for traces")]
)
def test_a_study_is_stored_only_where_it_harms_nothing(played, out, words):
    with pytest.raises(InputError, match=words):
        played("bola", out=Path(out))
