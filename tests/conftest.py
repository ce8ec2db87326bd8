import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "steady", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("steady")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a deployment, or the OpenStack lab, go to the same worker."""
    for item in items:
        shared = "lab" if "lab" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group(shared))
