"""The rule for repeats. Stolen time can't be ordered from a hypervisor, so its counter is a stand-in."""

import pytest

SUITE = """
import pytest
from tests import disturbance

stolen = [0.0]
disturbance.stolen_s = lambda: stolen[0]

@pytest.mark.alone
def test_on_a_calm_machine():
    assert False

@pytest.mark.alone
def test_on_a_disturbed_machine():
    stolen[0] += 0.5
    assert False

@pytest.mark.alone
def test_that_crashes():
    stolen[0] += 0.5
    raise KeyError

def test_that_measures_nothing():
    stolen[0] += 0.5
    assert False
"""


@pytest.mark.filterwarnings("ignore")
def test_only_a_disturbed_measurement_is_repeated_and_only_once(pytester, pytestconfig, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makepyfile(SUITE)
    result = pytester.runpytest_subprocess("-p", "rerunfailures", "-p", "tests.disturbance")
    assert (result.parseoutcomes()["failed"], result.parseoutcomes()["rerun"]) == (4, 1)
    result.stdout.fnmatch_lines(["*was disturbed: 1", "*test_on_a_disturbed_machine: 500 ms stolen*"])
