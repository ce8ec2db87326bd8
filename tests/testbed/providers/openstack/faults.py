"""Running the provider through the lab's gate."""

import json
import multiprocessing
import os
import re
import signal
import threading
from contextlib import contextmanager

import pytest

from tests.lab.gate import Reply, gate
from tests.testbed.providers.openstack.project import HOSTS, open_provider

# Importing the SDK takes longer than most of the runs that are killed, so their processes share one import.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["tests.testbed.providers.openstack.faults"])


def refusal(status, message):
    body = json.dumps({"error": {"code": status, "message": message}}).encode()
    return Reply(status, body, [("Content-Type", "application/json")])


@contextmanager
def meddling(lab, meddle):
    """Inside the block, every request from this process and its children goes to `meddle`."""
    with gate(lab, meddle) as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("http_proxy", url)
        for name in ("no_proxy", "NO_PROXY"):
            patch.delenv(name, raising=False)
        yield


def create_and_kill(project, write):
    """Kill a `create` with SIGKILL once the cloud has carried out this write, and before it hears so."""
    killed = threading.Event()

    def meddle(request):
        reply = request.forward()
        if request.method != "GET" and re.search(f"{write}$", request.path) and not killed.is_set():
            assert reply.status < 300
            killed.set()
            os.kill(child.pid, signal.SIGKILL)
        return reply

    with meddling(project.lab, meddle):
        child = _PROCESSES.Process(target=_create, args=(project.folder, dict(os.environ)))
        child.start()
        child.join()
        assert child.exitcode == -signal.SIGKILL, f"the provider never wrote to {write}"


def _create(folder, environment):
    os.environ.clear()
    os.environ.update(environment)
    open_provider(folder, spread_caches="prefer").create(HOSTS)
