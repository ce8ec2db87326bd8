"""A pytest plugin: a test that measures gets one repeat, and only if the machine was disturbed meanwhile.

A virtual machine that is starved really does slow its links. The proof is the kernel's count of time
stolen by the hypervisor, which the product's own load can't raise. The summary counts every repeat.
"""

import os
import threading
from collections import deque
from pathlib import Path

import pytest

# The tests allow a rate to be 3% off, so less than this can't be why one failed.
MOST_STOLEN_IN_A_SECOND_S = 0.03
_TICK_S = 0.1
_WITNESS = pytest.StashKey()


def stolen_s():
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


class Witness(threading.Thread):
    """Keeps the most time that was stolen in any one second."""

    def __init__(self):
        super().__init__(daemon=True)
        self.worst_s = 0.0
        self.done = threading.Event()
        self._last_second = deque([stolen_s()], maxlen=round(1 / _TICK_S))

    def run(self):
        while True:
            is_last = self.done.wait(_TICK_S)
            self._last_second.append(stolen_s())
            self.worst_s = max(self.worst_s, self._last_second[-1] - self._last_second[0])
            if is_last:
                return


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("alone"):
            repeat = pytest.mark.flaky(reruns=1, only_rerun="AssertionError", condition=_was_disturbed(item))
            item.add_marker(repeat)


def _was_disturbed(item):
    return lambda: _WITNESS in item.stash and item.stash[_WITNESS].worst_s > MOST_STOLEN_IN_A_SECOND_S


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not item.get_closest_marker("alone"):
        return (yield)
    item.stash[_WITNESS] = witness = Witness()
    witness.start()
    try:
        return (yield)
    finally:
        witness.done.set()
        witness.join()
        item.user_properties.append(("stolen_s", witness.worst_s))


def pytest_terminal_summary(terminalreporter):
    repeated = terminalreporter.stats.get("rerun", [])
    terminalreporter.write_line(f"Tests repeated because the machine was disturbed: {len(repeated)}")
    for report in repeated:
        stolen_ms = 1000 * dict(report.user_properties)["stolen_s"]
        why = report.longrepr.reprcrash.message.splitlines()[0]
        terminalreporter.write_line(f"  {report.nodeid}: {stolen_ms:.0f} ms stolen in one second; {why}")
