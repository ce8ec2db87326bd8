import pytest

from optimizer import InputError
from optimizer.viewers.trace import mean_mbps
from testbed import load_system
from tests.testbed.experiment.scenarios import SHORT_LINKS


@pytest.fixture
def load(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "traces").mkdir()
    (tmp_path / "traces/a").write_text("0 0\n5 2\n")
    (tmp_path / "traces/b").write_text("0 0\n5 4\n")

    def load(groups):
        (tmp_path / "testbed.toml").write_text(f"{SHORT_LINKS}viewers = [{groups}]")
        return load_system(tmp_path / "testbed.toml")

    return load


def test_groups_get_their_rules_buffers_and_links(load, capsys):
    system = load(
        '{name = "phones", share = 0.333, rule = "BOLA", link = "traces", latency_ms = 50},'
        '{share = 0.333, rule = "fixed", quality = 2, buffer_s = 8, link = 20, watch_s = 60}, {share = 0.333}'
    )
    phones, fixed, paper = system.viewers
    assert (phones.rule, phones.capacity_s, phones.share) == ("bola", 30, pytest.approx(1 / 3))
    assert [(mean_mbps(link), link.latencies_s) for link in phones.links] == [(2, [0.05]), (4, [0.05])]
    assert (fixed.name, fixed.quality, fixed.watch_s, mean_mbps(*fixed.links)) == ("group 1", 2, 60, 20)
    assert system.has_players
    assert not paper.has_player
    assert "2 traces (seconds and Mbit/s), 5 s long and 3 Mbit/s" in capsys.readouterr().err


def test_a_groups_traces_are_read_in_the_units_that_it_names(load):
    (group,) = load('{link = "traces", link_columns = "time_s,rate_MBps"}').viewers
    assert [mean_mbps(link) for link in group.links] == [16, 32]


def test_a_quality_that_the_rule_would_not_use_is_warned_of(load, capsys):
    load('{rule = "bola", quality = 1}')
    assert "viewers[0].quality = 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ('{rule = "bola", buffer_s = 7}', r"viewers\[0\].buffer_s is 7, which can't hold a segment of 8 s"),
        ("{share = 0.5}, {share = 0.4}", "0.5, 0.4 add up to 0.9"),
        ('{link = "empty"}', r"viewers\[0\].link: .*empty is a folder with no trace"),
        ('{link = "5"}', "a rate in Mbit/s has no quotes"),
        ('{link = 5, link_columns = "time_s"}', "link_columns is for trace files"),
        ("{link = 0}", r"viewers\[0\].link = 0. Write Mbit/s"),
        ('{rule = "mcp"}', "Did you mean 'mpc'"),
        ('{rule = "nowhere:Rule"}', "no module 'nowhere'"),
        ('{rule = "fixed", quality = 3}', r"quality is 3. Give one from 0, the lowest, to 2"),
        ('{name = "a", share = 0.5}, {name = "a", share = 0.5}', "another group's too"),
        ("{buffer = 20}", "buffer_s"),
    ],
)
def test_bad_groups_get_one_clear_message(load, groups, words):
    with pytest.raises(InputError, match=words) as refusal:
        load(groups)
    assert "testbed.toml" in str(refusal.value)
