import pytest

from optimizer.model.load import max_load
from optimizer.model.plan import mean_bitrate_mbps
from optimizer.planning import make_plan
from optimizer.simulation.long_run import simulate
from testbed import load_system
from testbed.presets import preset_path
from testbed.scenario import load_scenario
from tests.support import cli, cli_json


def test_init_replaces_a_file_only_when_forced(tmp_path):
    path = tmp_path / "testbed.toml"
    path.write_text("mine")
    assert "--force" in cli("init", "paper-testbed", cwd=tmp_path, status=2).stderr
    assert path.read_text() == "mine"
    assert cli_json("init", "paper-testbed", "--force", cwd=tmp_path)["files"] == ["testbed.toml"]
    assert path.read_text() == preset_path("paper-testbed").read_text()


def test_an_unknown_preset_gets_the_nearest(tmp_path):
    assert "Did you mean 'paper-testbed'?" in cli("init", "papertestbed", cwd=tmp_path, status=2).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.heavy
def test_the_demo_shows_the_optimised_plan_ahead_on_both_counts(tmp_path):
    cli("init", "-s", "new folder/demo.toml", cwd=tmp_path)
    own = load_system(tmp_path / "new folder" / "demo.toml")
    assert own.media_of(0).durations_s.tolist() == pytest.approx([2] * 12)
    for factor in (0.8, 1.2):
        system = own.at_rate(own.mean_rate_per_s * factor)
        ours, uniform = make_plan(system), make_plan(system, "uniform")
        assert mean_bitrate_mbps(system, ours) > mean_bitrate_mbps(system, uniform)
        assert 0.1 < simulate(system, ours, 5000).msd_s < simulate(system, uniform, 5000).msd_s / 5


def test_paper_testbed_is_whole_and_loaded_as_it_says():
    scenario = load_scenario(preset_path("paper-testbed"))
    assert (scenario.origin.connections, scenario.edges.count, scenario.clients.threads) == (40, 2, 500)
    system = load_system(scenario.path)
    assert system.link_mbps.tolist() == [500, 500, 300, 300, 300]
    assert max_load(system, make_plan(system)) == pytest.approx(0.65, abs=0.04)


def test_paper_numerical_is_a_hundredth_of_the_papers_demand():
    system = load_system(preset_path("paper-numerical"))
    assert (system.videos, system.servers, system.n, system.k) == (1000, 12, 7, 4)
    assert system.chunk_mbit.tolist() == [6, 11, 19.2, 31.2, 41, 56.2]
    assert system.link_mbps.sum() / 6 == pytest.approx(255, abs=0.5)
    assert 100 * system.k * (system.rates_per_s @ system.lengths) == pytest.approx(1400, rel=0.01)
