import pytest

from optimizer import InputError
from testbed.scenario.loading import load_scenario, parse_scenario
from tests.testbed.experiment.scenarios import SHORT_LINKS


@pytest.fixture
def path(tmp_path):
    (tmp_path / "testbed.toml").write_text(SHORT_LINKS)
    return tmp_path / "testbed.toml"


def test_keys_are_set_in_every_entry_in_one_entry_and_in_a_missing_table(path):
    overrides = {"servers.streams": 3, "servers.1.rate_mbps": 70, "code": {"n": 3, "k": 1}, "edges.count": 2}
    scenario = load_scenario(path, overrides)
    assert [(server.streams, server.rate_mbps) for server in scenario.servers] == [(3, 500), (3, 70)]
    assert (scenario.code.n, scenario.code.k, scenario.edges.count) == (3, 1, 2)
    assert parse_scenario(path, scenario.text) == scenario
    assert path.read_text() == SHORT_LINKS


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("servers.stream", 1, "Did you mean 'streams'"),
        ("sever.streams", 1, "Did you mean 'servers'"),
        ("servers.2.streams", 1, "numbered 0 to 1"),
        ("code.k", 9, "with code.k = 9: code.k = 9 is above code.n"),
        ("code.k", "three", "Write a whole number"),
        ("code.k.x", 1, "code.k is one value"),
        ("code..k", 1, "is not a key"),
    ],
)
def test_a_bad_override_is_named(path, key, value, words):
    with pytest.raises(InputError, match=words):
        load_scenario(path, {key: value})
