"""Changes the rates of a cache's classes as a trace says, for as long as the controller is there."""

import json
import subprocess
import sys
import threading
import time
from itertools import cycle

from . import notes, throttle


def follow() -> None:
    """Talks in JSON lines. It takes the periods, then a line to start at, and a line or the end to stop at.

    A period is a length in seconds and a share of the rate. The classes end at their full rates.
    """
    periods, setting = json.loads(sys.stdin.readline()), notes.read("throttle")
    argv = throttle.as_network_admin([throttle.iproute("tc"), "-batch", "-"])
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as tc:

        def set_share(share: float) -> None:
            print(*throttle.rate_commands(setting, share), sep="\n", file=tc.stdin, flush=True)

        set_share(1)
        print("{}", flush=True)
        sys.stdin.readline()
        due, late_s, over = time.monotonic(), 0.0, threading.Event()
        threading.Thread(target=_await_line, args=[over], daemon=True).start()
        for length_s, share in cycle(periods):
            late_s = max(late_s, time.monotonic() - due)
            set_share(share)
            due += length_s
            if over.wait(due - time.monotonic()):
                break
        set_share(1)
    if tc.returncode:
        sys.exit("tc could not follow the rate trace")
    print(json.dumps({"late_s": late_s}), flush=True)


def _await_line(came: threading.Event) -> None:
    sys.stdin.readline()
    came.set()
