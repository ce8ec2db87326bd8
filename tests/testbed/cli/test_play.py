import json
import re

import pytest

from optimizer import InputError
from testbed.cli.play import play
from testbed.progress import Listener, reporting_to, warn_once
from tests.support import CASES, cli_json

TRACES = CASES / "faults" / "traces"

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
        ({"rule": "bola,BOLA"}, "names bola twice"),
        ({"link_columns": "time_s,rate_kbps"}, "--link-columns is for a trace file"),
        ({"bitrates": "1,3"}, "--bitrates is for a folder"),
        ({"segment_s": 4}, "has segments of 2 s"),
    ],
)
def test_bad_input_gets_one_clear_message(folder, change, words):
    with pytest.raises(InputError, match=words):
        play(**{"sizes": folder / "sizes.json", "link": "2", "rule": "bola", **change})


@pytest.fixture
def played(capsys):
    """Gives what `play --json` prints, and its warnings."""

    def played(link, sizes=TRACES / "sizes.json", rule="fixed", quality=1, **flags):
        listener, warnings = Listener(), []
        listener.warn = warnings.append
        warn_once.cache_clear()
        with reporting_to(listener):
            play(sizes, str(link), rule, 12, quality=quality, as_json=True, **flags)
        return json.loads(capsys.readouterr().out), " ".join(warnings)

    return played


@pytest.mark.parametrize(
    ("name", "rebuffer_s"),
    [
        *((name, 41) for name in ("right.txt", "epoch-ms.txt", "six-columns.log", "extra-column.csv")),
        *((f"heading-{name}", 41) for name in ("ms.csv", "comment-kbps.txt", "MBps.csv", "Mb-s.csv")),
        ("heading-duration.csv", 24),
        ("three-columns.csv", 24),
    ],
)
def test_traces_as_people_have_them(played, name, rebuffer_s):
    figures, warnings = played(TRACES / name)
    assert figures["rebuffer_s"] == pytest.approx(rebuffer_s)
    assert "rtt_ms" in warnings if name.endswith(("column.csv", "columns.csv")) else not warnings


@pytest.mark.parametrize(
    ("name", "cause"),
    [("ms-kbps.txt", "seems to be in ms and kbit/s"), ("one-rate-per-line.txt", "is a rate")],
)
def test_a_trace_that_cannot_tell_is_refused_with_a_cure_that_works(played, name, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        played(TRACES / name)
    cure = re.search(r"--link-columns (\S+)[,.]", str(refusal.value))[1]
    figures, warnings = played(TRACES / name, link_columns=cure)
    assert not warnings
    assert figures["rebuffer_s"] == pytest.approx(41) if name == "ms-kbps.txt" else figures["rebuffer_s"] > 0


def test_every_readers_warnings_reach_the_user(played):
    assert "far from the bitrates" in played(4, sizes=TRACES / "sizes-in-bytes.json")[1]
    assert "breaks off" in played(TRACES / "gnet-broken-off.csv")[1]


@pytest.mark.parametrize(("rate", "words"), [(4000, "over 100 times the highest"), (0.004, "under a tenth")])
def test_a_link_that_makes_no_sense_for_the_video_is_questioned_once(played, tmp_path, rate, words):
    for name in "abc":
        (tmp_path / name).write_text(f"0 {rate}\n5 {rate}\n")
    warnings = played(tmp_path)[1]
    assert warnings.count(words) == 1
    assert re.search("--link-columns time_s,rate_kbps.*2 more of the traces", warnings)


def test_a_folder_gives_its_traces_by_name_without_uplinks_or_other_files(played, tmp_path):
    (tmp_path / "README").write_text("Where these came from")
    with pytest.raises(InputError, match="no trace in it"):
        played(tmp_path)
    (tmp_path / "Makefile.am").write_text("dist_data = a.down")
    for name in ("b.down", "b.up", "a.down", "a.up", "c.up"):
        (tmp_path / name).write_text("1\n")
    rows, warnings = played(tmp_path)
    assert [row["trace"] for row in rows] == ["a.down", "b.down", "c.up"]
    assert re.search("uplinks.*a.up, b.up.*Makefile.am", warnings)


def test_pensieves_sizes_are_read_from_their_folder(played, tmp_path):
    for number, size in enumerate((1_500_000, 500_000)):
        (tmp_path / f"video_size_{number}").write_text(f"{size}\n" * 12)
    link = TRACES / "right.txt"
    with pytest.raises(InputError, match=r"one quality.*their folder"):
        played(link, sizes=tmp_path / "video_size_0")
    with pytest.raises(InputError, match="--segment-s 4 --bitrates"):
        played(link, sizes=tmp_path)
    assert played(link, sizes=tmp_path, segment_s=4, bitrates="1,3") == played(link)
