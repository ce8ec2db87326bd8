"""A test can't be among the quick ones and need what a contributor may lack."""

import pytest

SUITE = """
import shutil, subprocess
import pytest
from tests.support import cli

FFMPEG = shutil.which("ffmpeg")

@pytest.fixture(scope="module")
def clip():
    subprocess.run(["ffmpeg", "-version"], check=True)

@pytest.fixture
def deployment():
    subprocess.run(["ffmpeg", "-version"], check=True)

@pytest.mark.heavy
def test_marked(clip): pass
def test_marked_by_its_fixture(deployment): pass
def test_plain(): subprocess.run("ls | sort", shell=True, check=True)

def test_by_path(): subprocess.run([FFMPEG, "-version"])
def test_through_a_child(): subprocess.run("ffmpeg -version", shell=True, check=True)
def test_through_a_shared_fixture(clip): pass
def test_deploying(): cli("deploy")
"""


@pytest.mark.heavy
def test_an_unmarked_test_fails_even_where_the_program_is_installed(pytester, pytestconfig, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makepyfile(SUITE)
    result = pytester.runpytest_subprocess("-p", "tests.quick", "-Wignore")
    result.assert_outcomes(passed=3, failed=3, errors=1)
    assert result.stdout.str().count("System programs were hidden from this test") == 4
    for need in ("has the fixture clip, which starts", "starts /usr/*ffmpeg", "runs `testbed deploy`"):
        result.stdout.fnmatch_lines([f"*This test {need}*pytest.mark.heavy*"])
