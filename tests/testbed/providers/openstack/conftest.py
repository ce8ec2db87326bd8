import pytest

from tests.testbed.providers.openstack.project import Project, lab_as_only_cloud


@pytest.fixture(scope="package")
def lab():
    with lab_as_only_cloud() as running:
        yield running


@pytest.fixture
def project(lab, tmp_path, monkeypatch):
    """An empty project with an ordinary member, whose clouds.yaml is the only one that can be found."""
    project = Project(lab, tmp_path)
    monkeypatch.setenv("OS_CLIENT_CONFIG_FILE", str(project.clouds_file))
    yield project
    project.stop_guests()
