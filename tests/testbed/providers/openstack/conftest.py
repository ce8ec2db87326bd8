import os

import pytest

from tests.lab.lab import running_lab
from tests.testbed.providers.openstack.project import Project


@pytest.fixture(scope="package")
def lab():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("OS_"):
                patch.delenv(name)
        patch.setenv("no_proxy", "127.0.0.1")
        with running_lab() as running:
            yield running


@pytest.fixture
def project(lab, tmp_path, monkeypatch):
    """An empty project with an ordinary member, whose clouds.yaml is the only one that can be found."""
    project = Project(lab, tmp_path)
    monkeypatch.setenv("OS_CLIENT_CONFIG_FILE", str(project.clouds_file))
    yield project
    project.stop_guests()
