"""Holds chunks until their segment is sent: in memory up to an allowance, and on disk past it."""

import os
import tempfile
from dataclasses import dataclass
from typing import IO, Generic, TypeVar

# What Python spends on a held chunk beside its bytes.
_OVERHEAD_BYTES = 200
# A view and its connection take about 20 KB, part of which fits in the slack beside the allowance.
_VIEW_BYTES = 12_000

Key = TypeVar("Key")  # names a segment


@dataclass
class Memory:
    """The allowance that all views share."""

    allowed_bytes: int
    views: int = 0  # that the edge knows of
    held_bytes: int = 0
    spooled_bytes: int = 0
    discarded_bytes: int = 0  # of chunks that no player got

    @property
    def room_bytes(self) -> int:
        """The most that chunks may take, beside the views themselves."""
        return self.allowed_bytes - self.views * _VIEW_BYTES


class ChunkStore(Generic[Key]):
    """One view's chunks."""

    __slots__ = ("_held", "_memory", "_spool", "_spool_end", "size")

    def __init__(self, memory: Memory) -> None:
        self.size = 0  # in bytes, wherever they are
        self._memory = memory
        self._held: dict[Key, list[bytes | tuple[int, int]]] = {}
        self._spool: IO[bytes] | None = None
        self._spool_end = 0

    def add(self, segment: Key, chunk: bytes) -> None:
        """Raises OSError when the chunk must go to disk and can't."""
        memory, cost = self._memory, len(chunk) + _OVERHEAD_BYTES
        if memory.held_bytes + cost <= memory.room_bytes:
            memory.held_bytes += cost
            self._held.setdefault(segment, []).append(chunk)
        else:
            place = self._write(chunk)
            self._held.setdefault(segment, []).append(place)
        self.size += len(chunk)

    def read(self, segment: Key) -> list[bytes]:
        """The segment's chunks, which stay held."""
        return [held if isinstance(held, bytes) else self._read(*held) for held in self._held[segment]]

    def free(self, segment: Key) -> int:
        """Let go of a segment's chunks, if there are any, and give their size."""
        freed = 0
        for held in self._held.pop(segment, ()):
            if isinstance(held, bytes):
                self._memory.held_bytes -= len(held) + _OVERHEAD_BYTES
                freed += len(held)
            else:
                freed += held[0]
        self.size -= freed
        if self._spool and not self._held:
            self._spool.close()
            self._spool, self._spool_end = None, 0
        return freed

    def discard(self, segment: Key) -> None:
        """Free a segment that was fetched for nothing."""
        self._memory.discarded_bytes += self.free(segment)

    def clear(self) -> None:
        """Discard every segment."""
        for segment in list(self._held):
            self.discard(segment)
        self._held = {}
        if self._spool:  # its first write failed
            self._spool.close()
            self._spool = None

    def _read(self, size: int, offset: int) -> bytes:
        assert self._spool is not None
        return os.pread(self._spool.fileno(), size, offset)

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
