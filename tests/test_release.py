"""The package as a user gets it: in an environment of its own, which is not activated, and without root."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from testbed.deployment.shipping import jmeter
from tests.lowest import write_lowest_pins
from tests.support import ROOT
from tests.testbed.deployment.samples import scenario
from tests.testbed.machines import NETNS, leftovers

NOBODY = 65534
UV = Path(sys.executable).with_name("uv")


@contextmanager
def new_user(package, pins=ROOT / "requirements.lock"):
    """Gives a home, and a way to run `testbed` there. Root's Python and JMeter may be closed to others."""
    with tempfile.TemporaryDirectory() as folder:
        top, home = Path(folder), Path(folder, "home")
        top.chmod(0o755)
        home.mkdir()
        os.chown(home, NOBODY, NOBODY)
        subprocess.run([UV, "venv", "-q", "--python", "/usr/bin/python3", top / "env"], check=True)
        install = [UV, "pip", "install", "-q", "--compile-bytecode", "--python", top / "env"]
        subprocess.run([*install, "-c", pins, package], check=True)
        shutil.copytree(jmeter.locate(), top / "jmeter")
        (top / "jmeter").chmod(0o755)
        environment = {"HOME": str(home), "PATH": "/usr/bin:/bin", "JMETER_HOME": str(top / "jmeter")}
        become = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]

        def testbed(*arguments, status=0):
            command = [*become, top / "env/bin/testbed", *arguments]
            done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
            assert done.returncode == status, done.stderr
            return done

        yield home, testbed


def assert_demo_runs(home, testbed):
    points = json.loads(testbed("demo", "--views", "15", "--json").stdout)
    assert [point["policy"] for point in points] == ["optimized", "uniform"] * 3
    assert {(point["client"], point["views"], point["failed_views"]) for point in points} == {
        ("jmeter", 15, 0)
    }
    assert points[-1]["measured_s"] > 0
    assert (home / "runs/demo/figures/msd.png").stat().st_size > 10_000
    assert "<style>" in (home / "runs/demo/report.html").read_text()
    assert leftovers(home / "runs/demo/demo.toml") == []


@pytest.fixture
def wheel(tmp_path):
    subprocess.run([UV, "build", "-q", "--wheel", "-o", tmp_path, ROOT], check=True)
    return next(tmp_path.glob("*.whl"))


@pytest.mark.heavy
def test_the_wheel_holds_every_file_that_the_command_needs(wheel):
    def tracked(*folders):
        return subprocess.check_output(["git", "ls-files", *folders], cwd=ROOT, text=True).splitlines()

    bundled = [f"testbed/bundled/{name}" for name in tracked("playbooks", "jmeter")]
    with zipfile.ZipFile(wheel) as archive:
        assert {*tracked("testbed", "analysis", "optimizer"), *bundled} <= set(archive.namelist())


@pytest.mark.slow
def test_the_wheel_runs_the_demo(wheel):
    with new_user(wheel) as (home, testbed):
        assert testbed("--version").stdout.startswith("testbed 0.")
        assert_demo_runs(home, testbed)
        (home / "testbed.toml").write_text(scenario(extra=NETNS))
        assert "needs root" in testbed("deploy", status=2).stderr
        assert leftovers(home / "testbed.toml") == []


@pytest.mark.slow
def test_a_git_url_runs_the_demo():
    with new_user(f"git+{ROOT.as_uri()}") as (home, testbed):
        assert_demo_runs(home, testbed)


@pytest.mark.slow
def test_the_lowest_versions_that_we_allow_run_the_demo(tmp_path):
    with new_user(ROOT, write_lowest_pins(tmp_path / "lowest.txt")) as (home, testbed):
        assert_demo_runs(home, testbed)
