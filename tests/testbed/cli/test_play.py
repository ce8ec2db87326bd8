import json

import pytest

from optimizer import InputError
from testbed.cli.play import play
from tests.support import cli_json

RULES = """
from optimizer.viewers import BitrateRule

class Climb(BitrateRule):
    def choose(self, seen):
        return min(len(seen.downloads), 1)

class Raises(BitrateRule):
    def choose(self, seen):
        return 1 / 0

class TooHigh(BitrateRule):
    def choose(self, seen):
        return 2

class Fraction(BitrateRule):
    def choose(self, seen):
        return 0.5
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    table = {
        "segment_duration_ms": 2000,
        "bitrates_kbps": [1000, 3000],
        "segment_sizes_bits": [[2e6, 6e6]] * 4,
    }
    (tmp_path / "sizes.json").write_text(json.dumps(table))
    (tmp_path / "bitrate_rules.py").write_text(RULES)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_users_own_rule_plays(folder):
    played = cli_json("play", "--sizes", "sizes.json", "--link", 2, "--rule", "bitrate_rules:Climb")
    assert played == {
        "startup_delay_s": 1,
        "rebuffer_s": 3,
        "mean_bitrate_mbps": 2.5,
        "switches": 1,
        "qoe": pytest.approx((10 - 4.3 * 3 - 2) / 4),
        "qualities": [0, 1, 1, 1],
    }


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"buffer_s": 1.5}, "--buffer-s is 1.5, which can't hold a segment of 2 s"),
        ({"rule": "bolla"}, "Did you mean 'bola'"),
        ({"rule": "bitrate_rules:Raises"}, r"ZeroDivisionError.*bitrate_rules.py, line 10"),
        ({"rule": "bitrate_rules:TooHigh"}, "chose 2 for segment 0"),
        ({"rule": "bitrate_rules:Fraction"}, "chose 0.5"),
        ({"rule": "json:JSONDecoder"}, "subclass of optimizer.viewers.BitrateRule"),
        ({"quality": 1}, "--quality is for --rule fixed"),
        ({"rule": "fixed", "quality": 2}, "--quality is 2"),
        ({"link": "0"}, "--link is '0'"),
        ({"link": "missing.json"}, "Name a trace file"),
        ({"latency_ms": -1}, "--latency-ms is -1"),
        ({"segment_s": 4}, "has segments of 2 s"),
    ],
)
def test_bad_input_gets_one_clear_message(folder, change, words):
    with pytest.raises(InputError, match=words):
        play(**{"sizes": folder / "sizes.json", "link": "2", "rule": "bola", **change})
