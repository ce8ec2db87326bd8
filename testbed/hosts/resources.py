"""This process's CPU, open files and memory, so that it is not the bottleneck, or can tell when it was."""

import asyncio
import ctypes
import os
import resource
from collections import Counter
from contextlib import suppress
from pathlib import Path
from time import monotonic, process_time

_TICK_S = 0.02


class Strain:
    def __init__(self) -> None:
        self._began, self._cpu_began = monotonic(), process_time()
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # the peak of memory counts from now
        self._lags_ms: Counter[int] = Counter()
        self._task = asyncio.create_task(self._sample())

    def close(self) -> None:
        self._task.cancel()

    def report(self) -> dict[str, float]:
        cpu_s = process_time() - self._cpu_began
        return {
            "cpu_s": cpu_s,
            "cpu_share": cpu_s / (monotonic() - self._began),
            "timer_lag_p95_s": self._lag_ms(0.95) / 1000,
            "memory_mb": memory_bytes("VmRSS") / 1e6,
            "peak_memory_mb": memory_bytes("VmHWM") / 1e6,
            "open_files": len(os.listdir("/proc/self/fd")),
        }

    def _lag_ms(self, quantile: float) -> int:
        left = quantile * self._lags_ms.total()
        for lag_ms, ticks in sorted(self._lags_ms.items()):
            left -= ticks
            if left <= 0:
                return lag_ms
        return 0

    async def _sample(self) -> None:
        while True:
            due = monotonic() + _TICK_S
            await asyncio.sleep(_TICK_S)
            lag_s = max(0.0, monotonic() - due)
            # A long lag stands for all the ticks that it swallowed.
            self._lags_ms[round(lag_s * 1000)] += 1 + int(lag_s / _TICK_S)


def memory_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024


def allow_many_files() -> None:
    """Each viewer takes a socket, and the usual soft limit is 1,024."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory(most_mb: int) -> None:
    """Keep up to this much for reuse, in buffers of up to half as much."""
    # glibc would hand each large buffer back to the kernel, and fault it in again for the next one.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, most_mb << 19)
        mallopt(_M_TRIM_THRESHOLD, most_mb << 20)
