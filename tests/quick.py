"""A pytest plugin: `make quick` runs the tests with no mark, so every run holds those to what it promises.

They find no system program on the PATH, and fail if they start one by its path or begin a deployment.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from testbed.hosts.agent import TAG

_MARKS = ("heavy", "alone", "slow")
_HEAVY_FIXTURES = {"deployment", "lab", "machines", "tab"}
# What any Linux has.
_BASICS = {
    *("bash", "cat", "chmod", "cp", "cut", "dirname", "env", "false", "grep", "head", "ldconfig", "ls"),
    *("mkdir", "mv", "rm", "sed", "sh", "sleep", "sort", "stat", "tail", "tee", "tr", "true", "uname", "wc"),
}
_ADVICE = "A test that needs root, a system package or a deployment takes the mark `pytest.mark.heavy`."


def pytest_configure(config):
    basics = tempfile.TemporaryDirectory(prefix="basics-")
    config.add_cleanup(basics.cleanup)
    for program in filter(None, map(shutil.which, _BASICS)):
        Path(basics.name, Path(program).name).symlink_to(program)
    guard = Guard(f"{Path(sys.executable).parent}:{basics.name}")
    sys.addaudithook(guard.audit)
    config.pluginmanager.register(guard)


def pytest_itemcollected(item):
    if _HEAVY_FIXTURES & set(item.fixturenames):
        item.add_marker(pytest.mark.heavy)


class Guard:
    def __init__(self, bare_path):
        self._bare_path, self._full_path = bare_path, os.environ["PATH"]
        self._is_on = False
        self._needs = []
        self._need_of_fixture = {}

    def audit(self, event, arguments):
        if event == "subprocess.Popen" and (need := _need(*arguments)):
            self._needs.append(need)
            self._refuse(need)

    def _refuse(self, need):
        if self._is_on:
            pytest.fail(f"This test {need}. {_ADVICE}")

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item):
        self._is_on = _is_quick(item)
        os.environ["PATH"] = self._bare_path if self._is_on else self._full_path
        done = yield
        for name in item.fixturenames:  # a marked test may have set one up before
            for (place, fixture), need in self._need_of_fixture.items():
                if fixture == name and item.nodeid.startswith(place):
                    self._refuse(f"has the fixture {name}, which {need}")
        return done

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        before = len(self._needs)
        value = yield
        if fixturedef.scope != "function" and self._needs[before:]:
            self._need_of_fixture[fixturedef.baseid, fixturedef.argname] = self._needs[-1]
        return value

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self):
        """The fixtures of earlier tests may end here."""
        self._is_on, os.environ["PATH"] = False, self._full_path
        return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self):
        report = yield
        if report.failed and self._is_on:
            report.sections.append(("System programs were hidden from this test", _ADVICE))
        return report


def _is_quick(item):
    return not any(map(item.get_closest_marker, _MARKS))


def _need(executable, argv, _folder, environment):
    """What starting this process takes that a contributor may lack."""
    program, words = Path(os.fsdecode(executable)), list(map(str, argv))
    if program.name == "testbed" and words[1:2] in (["deploy"], ["demo"]) and "--help" not in words:
        return f"runs `testbed {words[1]}`"
    if (environment or {}).get(TAG, "").endswith("controller"):
        return "reaches a deployment's host"
    found = shutil.which(program)
    if found and program.name not in _BASICS and Path(found).is_relative_to("/usr"):
        return None if Path(found).is_relative_to(sys.prefix) else f"starts {found}"
    return None
