"""Sends segments straight to their sockets, so that what a viewer has not read stays within the budget.

aiohttp would keep a copy of it outside the budget, for as long as the viewer liked.
"""

import asyncio
import os
import time
from email.utils import formatdate
from functools import lru_cache

from aiohttp import web

from testbed.hosts.edge.views.store import ChunkStore, Memory

PATIENCE_S = 60.0  # real seconds in which a viewer reads nothing, before it is dropped
_PIECE_BYTES = 1 << 18
_STATUS_LINES = {200: "HTTP/1.1 200 OK\r\n", 206: "HTTP/1.1 206 Partial Content\r\n"}


class SegmentResponse(web.StreamResponse):
    def __init__(
        self, status: int, headers: dict[str, str], body: bytes | memoryview, memory: Memory
    ) -> None:
        super().__init__(status=status, headers=headers)
        self._segment, self._memory = body, memory
        self._viewer: asyncio.Transport | None = None
        self._stays_open = False

    @property
    def keep_alive(self) -> bool:
        return self._stays_open

    async def prepare(self, request: web.BaseRequest) -> None:
        self._viewer, self._stays_open = request.transport, request.keep_alive

    async def write_eof(self, data: bytes = b"") -> None:
        viewer, self._viewer = self._viewer, None
        if viewer is None or viewer.is_closing():
            self._segment = b""
            return
        try:
            if unread := self._send_what_fits(viewer):
                await _send_later(viewer, *unread)
        except (OSError, asyncio.TimeoutError):
            self._stays_open = False
            viewer.abort()

    def _send_what_fits(self, viewer: asyncio.Transport) -> tuple[ChunkStore[int], int] | None:
        """Gives the rest, if there is any, as a store of so many pieces."""
        body, self._segment = self._segment, b""
        head = _head(self.status, tuple(self.headers.items()), self._stays_open, int(time.time())) % len(body)
        sent = 0 if viewer.get_write_buffer_size() else _write(_descriptor(viewer), [head, body])
        if sent == len(head) + len(body):
            return None
        starts = range(max(sent - len(head), 0), len(body), _PIECE_BYTES)
        store: ChunkStore[int] = ChunkStore(self._memory)
        try:
            store.add(0, head[sent:])
            for number, start in enumerate(starts, 1):
                store.add(number, bytes(body[start : start + _PIECE_BYTES]))
        except OSError:
            store.clear()
            raise
        return store, 1 + len(starts)


async def _send_later(viewer: asyncio.Transport, store: ChunkStore[int], pieces: int) -> None:
    loop, has_room = asyncio.get_running_loop(), asyncio.Event()
    try:
        socket = os.dup(_descriptor(viewer))  # the loop lets nobody else watch a transport's own
        try:
            for number in range(pieces):
                sent = 0
                while (sent := _send_piece(viewer, socket, store, number, sent)) >= 0:
                    has_room.clear()
                    loop.add_writer(socket, has_room.set)
                    await asyncio.wait_for(has_room.wait(), PATIENCE_S)
        finally:
            loop.remove_writer(socket)
            os.close(socket)
    finally:
        store.clear()


def _send_piece(
    viewer: asyncio.Transport, socket: int, store: ChunkStore[int], number: int, sent: int
) -> int:
    """Gives how much of it has gone, or -1 once all has. A piece read from disk is not kept for the wait."""
    if viewer.get_write_buffer_size():  # an earlier answer goes first
        return sent
    (piece,) = store.read(number)
    if sent < len(piece) and (sent := sent + _write(socket, [memoryview(piece)[sent:]])) < len(piece):
        return sent
    store.free(number)
    return -1


def _write(socket: int, buffers: list[bytes | memoryview]) -> int:
    try:
        return os.writev(socket, buffers)
    except BlockingIOError:
        return 0


def _descriptor(viewer: asyncio.Transport) -> int:
    return viewer.get_extra_info("socket").fileno()


@lru_cache(maxsize=16)
def _head(status: int, headers: tuple[tuple[str, str], ...], stays_open: bool, second: int) -> bytes:
    """With %d for the body's length, which is all that differs from one segment to the next."""
    fields = "".join(f"{name}: {value}\r\n" for name, value in headers).replace("%", "%%")
    return (
        f"{_STATUS_LINES[status]}{fields}Content-Length: %d\r\nDate: {formatdate(second, usegmt=True)}\r\n"
        f"Connection: {'keep-alive' if stays_open else 'close'}\r\n\r\n"
    ).encode()
