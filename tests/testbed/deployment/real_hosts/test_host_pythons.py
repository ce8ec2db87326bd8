"""Hosts whose Python is that of Ubuntu 22.04 or 24.04. The edge's libraries are downloaded for each."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import cli_json
from tests.testbed.deployment.samples import ORIGIN, assert_plays, scenario
from tests.testbed.machines import deployed, foreign_machines


def find_python(version, folder):
    """One that is installed, or else conda-forge's."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for found in (shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python3")):
        ask = [found, "-c", "import sys; print(sys.executable)"]
        if found and (done := subprocess.run(ask, capture_output=True, text=True)).returncode == 0:
            return done.stdout.strip()
    assert shutil.which("micromamba"), f"this test needs python{version}, from the PATH, pyenv or micromamba"
    subprocess.run(
        ["micromamba", "create", "-qy", "-p", folder, "-c", "conda-forge", f"python={version}"], check=True
    )
    return folder / "bin/python3"


@pytest.mark.slow
@pytest.mark.parametrize("version", ["3.10", "3.12"])
def test_every_role_runs_on(tmp_path, version):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/python3").symlink_to(find_python(version, tmp_path / "conda"))
    with foreign_machines(tmp_path, 2, path=f"{tmp_path / 'bin'}:/usr/bin:/bin") as machines:
        text = scenario(extra=ORIGIN + machines.provider(caches=2, origin=True))
        with deployed(tmp_path, text) as deployment:
            pythons = [found for name, found in deployment.versions().items() if name.endswith(" python")]
            assert [found.rpartition(".")[0] for found in pythons] == [version] * 5
            assert_plays(deployment)
            for client in ("builtin", "jmeter"):
                run = ["--lambda", 0.5, "--views", 10, "--speedup", 4, "--client", client, "--out", client]
                [point] = cli_json("run", *run, cwd=tmp_path)
                assert (point["views"], point["failed_views"]) == (10, 0)
