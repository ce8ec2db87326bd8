"""glibc hands each large buffer back to the kernel, and faults it in again for the next one."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory(most_mb: int) -> None:
    """Keep up to this much for reuse, in buffers of up to half as much."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, most_mb << 19)
        mallopt(_M_TRIM_THRESHOLD, most_mb << 20)
