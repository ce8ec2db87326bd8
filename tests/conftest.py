import signal

import pytest
from hypothesis import HealthCheck, settings

from testbed.cli.terminal import Terminal
from testbed.progress import reporting_to

pytest_plugins = ["pytester", "tests.disturbance", "tests.quick"]

settings.register_profile(
    "steady", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("steady")

# A script's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Under nohup they would ignore a closed terminal too. Unlike SIG_IGN, a handler is not passed on to them.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture(autouse=True, scope="session")
def own_register_of_deployments(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def progress_on_stderr():
    with reporting_to(Terminal()):
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a deployment, or the OpenStack lab, go to the same worker. The longest start first."""
    longest = ("test_release", "test_sweeps")
    items.sort(key=lambda item: ("lab" not in item.fixturenames, item.path.stem not in longest))
    for item in items:
        shared = "lab" if "lab" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group(shared))
