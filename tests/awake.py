"""Keeps the cores from sleeping while a test measures real links.

A virtual core that sleeps is handed back to the hypervisor, and on a busy host it wakes milliseconds late.
That is longer than an HTB class's burst, so the class loses rate: up to a quarter of it has been seen.
"""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

# Runs only when nothing else wants the core, and ends with its parent. Where the kernel shares the CPU
# between sessions first (autogroup), the whole session has to give way too.
FILLER = """
import os, sys
core, parent = map(int, sys.argv[1:])
os.setsid()
if os.path.exists("/proc/self/autogroup"):
    with open("/proc/self/autogroup", "w") as group:
        group.write("19")
os.sched_setaffinity(0, {core})
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
while os.getppid() == parent:
    os.sched_yield()
"""


@contextmanager
def cores_awake():
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            filler = subprocess.Popen([sys.executable, "-c", FILLER, str(core), str(os.getpid())])
            stack.enter_context(filler)
            stack.callback(filler.kill)
        yield
