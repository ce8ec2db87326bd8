"""Holds chunks until their segment is sent: in memory up to an allowance, and on disk past it."""

import os
import tempfile
from dataclasses import dataclass
from typing import IO

# What Python spends on a held chunk beside its bytes.
_OVERHEAD_BYTES = 200


@dataclass
class Memory:
    """The allowance that all views share."""

    allowed_bytes: int
    held_bytes: int = 0
    spooled_bytes: int = 0


class ChunkStore:
    """One view's chunks."""

    __slots__ = ("_held", "_memory", "_spool", "_spool_end")

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._held: dict[int, list[bytes | tuple[int, int]]] = {}
        self._spool: IO[bytes] | None = None
        self._spool_end = 0

    def add(self, segment: int, chunk: bytes) -> None:
        """Raises OSError when the chunk must go to disk and can't."""
        cost = len(chunk) + _OVERHEAD_BYTES
        if self._memory.held_bytes + cost <= self._memory.allowed_bytes:
            self._memory.held_bytes += cost
            self._held.setdefault(segment, []).append(chunk)
        else:
            place = self._write(chunk)
            self._held.setdefault(segment, []).append(place)

    def take(self, segment: int) -> list[bytes]:
        chunks = []
        for held in self._held.pop(segment):
            if isinstance(held, bytes):
                self._memory.held_bytes -= len(held) + _OVERHEAD_BYTES
                chunks.append(held)
            elif self._spool:
                chunks.append(os.pread(self._spool.fileno(), *held))
        return chunks

    def clear(self) -> None:
        if self._spool:
            self._spool.close()
            self._spool = None
        for segment in list(self._held):
            self.take(segment)

    def _write(self, chunk: bytes) -> tuple[int, int]:
        if not self._spool:
            # In the host's own folder, since /tmp may be memory. Nameless, so a crash leaves nothing.
            self._spool = tempfile.TemporaryFile(dir=".", buffering=0)  # noqa: SIM115
        offset = self._spool_end
        if os.pwrite(self._spool.fileno(), chunk, offset) < len(chunk):
            raise OSError("the disk is full")
        self._spool_end += len(chunk)
        self._memory.spooled_bytes += len(chunk)
        return len(chunk), offset
