"""The `network` key, from the file to the model."""

import json
import re

import pytest

import testbed
from optimizer import InputError, uniform_plan
from testbed.content.system import build_system
from testbed.network.throttle import describe
from testbed.scenario import load_scenario

SCENARIO = """
code = { n = 3, k = 2 }
playback = { segment_s = 2, startup_s = 1 }
catalog = { bitrates_mbps = [1], videos = [{ duration_s = 8, rate_per_s = 0.3 }] }
servers = [{ rate_mbps = 4, streams = 1 }, { count = 2, rate_mbps = 8, streams = 1, network = { KEYS } }]
"""


def system_with(folder, keys, trace="", overrides=None):
    (folder / "link").write_text(trace)
    (folder / "testbed.toml").write_text(SCENARIO.replace("KEYS", keys))
    return build_system(load_scenario(folder / "testbed.toml", overrides))


@pytest.mark.parametrize(
    ("keys", "round_trip_s"),
    [("", 0), ("delay_ms = 40", 0.04), ("delay_ms = 40, jitter_ms = 40", 0.04), ("jitter_ms = 8", 0.002)],
)
def test_the_model_has_the_mean_round_trip(tmp_path, keys, round_trip_s):
    system = system_with(tmp_path, keys)
    assert system.round_trip_s.tolist() == pytest.approx([0, round_trip_s, round_trip_s])
    assert system.rate_traces == ()


def test_a_key_can_be_varied_on_servers_that_have_no_network(tmp_path):
    system = system_with(tmp_path, "", overrides={"servers.network.delay_ms": 80})
    assert system.round_trip_s.tolist() == [0.08] * 3


def test_a_trace_gives_shares_of_the_rate_and_never_more_than_all(tmp_path):
    periods = [
        {"duration_ms": 5000, "bandwidth_kbps": kbps, "latency_ms": 0} for kbps in (9000, 20_000, 2000)
    ]
    shares = ((10, 1), (5, 0.25))
    assert system_with(tmp_path, 'trace = "link"', json.dumps(periods)).rate_traces == ((), shares, shares)


def test_a_trace_that_has_no_effect_is_questioned_and_its_units_can_be_named(tmp_path, capsys):
    kbps = "0 4000\n5 4000\n15 2000\n"
    system_with(tmp_path, 'trace = "link"', kbps)
    assert 'never falls below rate_mbps = 8. If it is in other units, name them, as in trace_columns = "' in (
        capsys.readouterr().err
    )
    named = system_with(tmp_path, 'trace = "link", trace_columns = "time_s,rate_kbps"', kbps)
    assert named.rate_traces[1] == ((5, 0.5), (10, 0.25))


def test_a_mahimahi_trace_keeps_its_rate_under_a_link_that_is_slower_than_its_bursts(tmp_path):
    six_mbps = "\n".join(map(str, range(2, 1001, 2)))
    periods = system_with(tmp_path, 'trace = "link"', six_mbps).rate_traces[1]
    assert sum(length_s for length_s, _ in periods) == pytest.approx(1)
    assert [share for _, share in periods] == pytest.approx([0.75] * len(periods))


@pytest.mark.parametrize(
    ("keys", "trace", "words"),
    [
        ("delay_ms = -5", "", r"network.delay_ms = -5. It must be at least 0"),
        ("jitter_ms = -1", "", r"network.jitter_ms = -1. It must be at least 0"),
        ("loss_percent = 100", "", r"network.loss_percent = 100. It must be at most 20"),
        ("delay = 5", "", r"network.delay is not a known key.*delay_ms"),
        ('trace = "gone"', "", r"network.trace: there is no file"),
        ('trace = "."', "", r"network.trace: .* is a folder"),
        ('trace = "link"', "", r"network.trace: .*link is empty"),
        ('trace = "link"', "0 0\n1 0\n2 0", r"network.trace: .*all zero"),
        ('trace = "link"', "fast, then slow", r"network.trace: .*A trace is Sabre's JSON"),
    ],
)
def test_a_bad_network_gets_one_clear_message(tmp_path, keys, trace, words):
    with pytest.raises(InputError, match=rf"testbed.toml: servers\[1\].{words}") as refusal:
        system_with(tmp_path, keys, trace)
    assert "\n" not in str(refusal.value)


def test_the_tc_commands_put_netem_under_the_classes_of_those_servers_only(tmp_path):
    system = system_with(tmp_path, "delay_ms = 40, jitter_ms = 5, loss_percent = 0.1")
    _, near, distant, _ = describe(load_scenario(tmp_path / "testbed.toml"), uniform_plan(system)).split(
        "\n\n"
    )
    assert "netem" not in near
    assert "parent 1:2710 handle 2710: tbf" in distant
    assert re.search(r"parent 2710:1 netem limit \d+ delay 40000us 5000us loss 0.1% ", distant)


def test_under_a_trace_a_simulated_point_has_a_replay_and_no_steady_state(tmp_path):
    system_with(tmp_path, 'trace = "link"', "0 0\n5 8\n10 1")
    path, flags = tmp_path / "testbed.toml", {"simulate_only": True, "policies": ["uniform"]}
    vary = {"servers.1.network": [{}, {"trace": "link"}]}
    frame = testbed.run(path, out=tmp_path / "run", views=30, vary=vary, **flags).sort_values("replay_s")
    steady, traced = frame[["estimate_s", "bound_s", "max_load", "simulated_s"]].isna().to_numpy()
    assert traced.all() and not steady.any()
    with pytest.raises(InputError, match=r"with network\.trace there is none"):
        testbed.run(path, out=tmp_path / "precise", precision=0.1, **flags)
