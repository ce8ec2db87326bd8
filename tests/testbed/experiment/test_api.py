"""Deploying and running from Python."""

from pathlib import Path

import pytest

import analysis
import testbed
from tests.testbed.experiment.scenarios import TINY
from tests.testbed.machines import leftovers


@pytest.mark.alone
def test_a_testbed_lives_for_its_block_and_an_invalid_point_is_measured_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("testbed.toml").write_text(TINY.replace("streams = 1", "streams = 1, latency_ms = 80"))
    flags = {"rates": [0.1], "policies": ["uniform"], "views": 3, "warmup": 0, "client": "builtin"}
    with testbed.deploy("testbed.toml") as bed:
        assert bed.status()["ready"]
        spoilt = bed.run(**flags, speedup=5000)
        cured = bed.run(**flags, speedup=10)
    assert leftovers("testbed.toml") == []

    assert (spoilt["valid"][0], cured["valid"][0]) == (False, True)
    assert spoilt.attrs["folder"] == cured.attrs["folder"]
    assert cured.equals(analysis.load_points(cured.attrs["folder"]))
    assert analysis.load_points(Path(cured.attrs["folder"], "set-aside"))["speedup"].tolist() == [5000]
    assert "declares latency_ms of 80 ms" in cured["warnings"][0]
    assert 0 < cured["client_delay_s"][0] < 0.2
