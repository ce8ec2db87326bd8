"""A keep-alive connection to one of our own servers, cut down to GETs whose answers state their length.

A general HTTP client costs four times the CPU for each request. The built-in client makes one for every
segment, and `deadline` routing one for every chunk. See benchmarks/live/edge.py.
"""

import asyncio
import re
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import cast

_HEAD = re.compile(
    rb"HTTP/1\.[01] (\d{3}) ?([^\r]*)(?:.*?\r\ncontent-length: *(\d+))?", re.IGNORECASE | re.DOTALL
)
_MAX_HEAD_BYTES = 16_384


def _nothing() -> None:
    pass


class Connection(asyncio.Protocol):
    """Buffers a response's body for its owner, who is called whenever there is news."""

    def __init__(self, host: str) -> None:
        self.on_news: Callable[[], None] = _nothing
        self.status: int | None = None  # 0 if the answer was not HTTP
        self.reason = b""
        self.length = 0
        self.buffered = 0
        self.closed = False
        self.heard_at = monotonic()
        self._host = host
        self._head = b""
        self._pieces: deque[memoryview] = deque()
        self._paused = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.closed = True
        self.on_news()

    def data_received(self, data: bytes) -> None:
        self.heard_at = monotonic()
        self._take_in(data)
        self.on_news()

    def get(self, path: str, headers: str = "") -> None:
        """Make a request, once the last has been answered."""
        self.status = None
        self._send(path, headers)

    def ask_for_chunks(self, pack: str, offset: int, length: int) -> None:
        """Make a request, even while others are unanswered. Call `next_answer` at the end of each body."""
        self._send(f"/chunks/{pack}", f"Range: bytes={offset}-{offset + length - 1}\r\n")

    def next_answer(self) -> None:
        """A body has been taken whole, so whatever follows it starts with a head."""
        self.status = None
        if self._pieces:
            pieces, self._pieces, self.buffered = self._pieces, deque(), 0
            for piece in pieces:
                self._take_in(piece)

    def take(self, size: int) -> bytes:
        """The next bytes of the body, which must be buffered."""
        self.buffered -= size
        if self._pieces and len(piece := self._pieces[0]) > size:
            self._pieces[0] = piece[size:]
            return piece[:size].tobytes()
        parts = []
        while size:
            piece = self._pieces.popleft()
            if len(piece) > size:
                self._pieces.appendleft(piece[size:])
                piece = piece[:size]
            parts.append(piece)
            size -= len(piece)
        return b"".join(parts)

    def pause(self) -> None:
        if not self._paused and not self.closed:
            self._paused = True
            self._transport.pause_reading()

    def resume(self) -> None:
        if self._paused and not self.closed:
            self._paused = False
            self.heard_at = monotonic()
            self._transport.resume_reading()

    def discard(self) -> None:
        self.on_news = _nothing
        self._transport.abort()

    def _send(self, path: str, headers: str) -> None:
        if self.status is None:
            self.heard_at = monotonic()
            self.resume()
        if not self._transport.is_closing():
            self._transport.write(f"GET {path} HTTP/1.1\r\nHost: {self._host}\r\n{headers}\r\n".encode())

    def _take_in(self, data: bytes | memoryview) -> None:
        body = memoryview(data) if self.status is not None else self._read_head(self._head + data)
        if body:
            self._pieces.append(body)
            self.buffered += len(body)

    def _read_head(self, data: bytes) -> memoryview | None:
        end = data.find(b"\r\n\r\n")
        if end < 0 and len(data) < _MAX_HEAD_BYTES:
            self._head = data
            return None
        self._head = b""
        head = _HEAD.match(data, 0, end)
        self.status, self.reason, self.length = (
            (int(head[1]), head[2], int(head[3] or -1)) if head else (0, b"the answer was not HTTP", -1)
        )
        return memoryview(data)[end + 4 :]


async def connect(host: str, port: int, timeout_s: float) -> Connection:
    """Raises OSError when the server refuses, or does not answer in time."""
    opening = asyncio.get_running_loop().create_connection(lambda: Connection(f"{host}:{port}"), host, port)
    try:
        return (await asyncio.wait_for(opening, timeout_s))[1]
    except asyncio.TimeoutError:
        raise TimeoutError("no answer") from None
