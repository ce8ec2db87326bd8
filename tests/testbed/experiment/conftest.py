import pytest

from tests.support import cli_json
from tests.testbed.experiment.scenarios import SHORT_LINKS
from tests.testbed.hosts import deployed


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("run"), SHORT_LINKS) as deployment:
        yield deployment


@pytest.fixture
def run(deployment, tmp_path):
    """`testbed run` on the deployment, from an empty folder. Gives its points."""

    def run(flags, *more):
        return cli_json("run", "-s", deployment.scenario.path, *flags.split(), *more, cwd=tmp_path)

    return run
