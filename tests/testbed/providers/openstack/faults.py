"""Running the provider through the lab's gate."""

import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from tests.lab.gate import gate
from tests.support import ROOT

_CREATE = """
import pathlib, sys
from tests.testbed.providers.openstack.project import HOSTS, open_provider
open_provider(pathlib.Path(sys.argv[1]), spread_caches="prefer").create(HOSTS)
"""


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
        child = subprocess.Popen([sys.executable, "-c", _CREATE, project.folder], cwd=ROOT)
        assert child.wait() == -signal.SIGKILL, f"the provider never wrote to {write}"
