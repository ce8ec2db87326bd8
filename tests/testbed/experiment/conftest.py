from functools import partial

import pytest

from tests.testbed.deployment.samples import AWKWARD
from tests.testbed.experiment.scenarios import SHORT_LINKS, TINY, run_points
from tests.testbed.machines import deployed


@pytest.fixture(scope="package")
def deployment(tmp_path_factory):
    """One for all these modules, so a test leaves it as it found it."""
    with deployed(tmp_path_factory.mktemp("run") / AWKWARD, SHORT_LINKS) as deployment:
        yield deployment


@pytest.fixture
def run(deployment, tmp_path):
    """`testbed run` on the deployment, from an empty folder."""
    return partial(run_points, deployment.scenario.path, tmp_path)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The current folder has a small testbed.toml, which is not deployed."""
    (tmp_path / "testbed.toml").write_text(TINY)
    monkeypatch.chdir(tmp_path)
