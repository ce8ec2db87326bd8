"""Faults made on purpose during a point."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from optimizer.inputs.errors import InputError, suggestion
from optimizer.simulation.long_run import Fault
from testbed.deployment import Deployment
from testbed.deployment.edges import EdgeControl
from testbed.deployment.shaping import Shaper
from testbed.errors import Failure
from testbed.transport.remote import Unreachable

_NUMBER = r"[0-9]*\.?[0-9]+"
_FAULT = re.compile(rf"(\w+):(.+)@({_NUMBER})(?:x({_NUMBER}))?")
_KINDS = ("stop", "restart", "slow")
_USUAL_SLOWDOWN = 0.5


def parse_faults(texts: list[str], servers: int) -> list[Fault]:
    return sorted((_parse(text.strip(), servers) for text in texts), key=lambda fault: fault.at_s)


def _parse(text: str, servers: int) -> Fault:
    match = _FAULT.fullmatch(text)
    if not match or (match[4] and match[1] != "slow"):
        forms = "stop:cache-0@60, restart:cache-0@90 or slow:cache-1@60x0.5"
        raise InputError(f"--fault {text!r} is not KIND:HOST@SECONDS. Write it like {forms}.")
    kind: Any = match[1]
    if kind not in _KINDS:
        raise InputError(f"--fault {text!r}: {kind!r} is not a kind of fault. {suggestion(kind, _KINDS)}")
    caches = [f"cache-{server}" for server in range(servers)]
    if match[2] not in caches:
        raise InputError(
            f"--fault {text!r}: {match[2]!r} is no storage server. Name {caches[0]} to {caches[-1]}."
        )
    factor = float(match[4] or _USUAL_SLOWDOWN) if kind == "slow" else 1.0
    if not 0.01 <= factor <= 1:
        raise InputError(
            f"--fault {text!r}: the factor is {factor:g}. Give a share of the rate from 0.01 to 1."
        )
    return Fault(kind, caches.index(match[2]), float(match[3]), factor)


def describe(fault: Fault) -> dict[str, Any]:
    return {"kind": fault.kind, "host": f"cache-{fault.server}", "at_s": fault.at_s, "factor": fault.factor}


class Injector:
    """Makes the faults on time, and notes when each really took effect, which is what the replay uses."""

    def __init__(
        self, deployment: Deployment, edges: EdgeControl, shaper: Shaper, faults: list[Fault]
    ) -> None:
        self.made: list[Fault] = []
        self.missed = list(faults)
        self._deployment, self._edges, self._shaper = deployment, edges, shaper
        self._speedup = shaper.throttle.speedup
        self._stopped: set[int] = set()
        self._over = threading.Event()
        self._error: Exception | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Enter at the start of the point."""
        self._began = time.monotonic()
        worker = threading.Thread(target=self._work)
        worker.start()
        try:
            yield
        finally:
            self._over.set()
            worker.join()
        if self._error:
            kind = Unreachable if isinstance(self._error, Unreachable) else Failure
            raise kind(f"A fault could not be made: {self._error}")

    def mend(self) -> None:
        """Start what was stopped. The next plan's throttle undoes a slow-down."""
        for server in sorted(self._stopped):
            self._deployment.start_cache(server)
        self._stopped.clear()

    def _work(self) -> None:
        try:
            while self.missed and not self._over.wait(self._wait_s(self.missed[0])):
                self._make(self.missed.pop(0))
        except (Failure, OSError) as error:
            self._error = error

    def _wait_s(self, fault: Fault) -> float:
        return max(0.0, fault.at_s - self._now_s()) / self._speedup

    def _now_s(self) -> float:
        return (time.monotonic() - self._began) * self._speedup

    def _make(self, fault: Fault) -> None:
        server = fault.server
        if fault.kind == "slow":
            self._shaper.slow(self._edges, server, fault.factor)
        elif fault.kind == "stop":
            self._stopped.add(server)
            self._deployment.stop_cache(server)
        else:
            if server not in self._stopped:
                self._make(replace(fault, kind="stop"))
            self._deployment.start_cache(server)
            self._stopped.remove(server)
        self.made.append(replace(fault, at_s=self._now_s()))
