"""One HTTP/1.1 answer, taken in piece by piece. It has no I/O."""

import re
import zlib

from testbed.hosts.hls.errors import RequestError
from testbed.hosts.hls.playlists import MOST_BYTES

MOST_SEGMENT_BYTES = 1_000_000_000
_MOST_HEAD_BYTES = 65_536
_STATUS = re.compile(r"HTTP/1\.([01]) ([1-5][0-9][0-9])\b")
_END_OF_HEAD = re.compile(rb"\n\r?\n")
_END_OF_LINE = re.compile(rb"\n")
_CHUNK_SIZE = re.compile(rb"([0-9a-fA-F]{1,15})\s*(;.*)?")
_LENGTH = re.compile(r"[0-9]{1,18}")


class Answer:
    """Only a playlist's body is kept. Any other is counted and dropped."""

    def __init__(self, keep_body: bool) -> None:
        self.first_byte_at: float | None = None
        self.status = 0
        self.headers: dict[str, str] = {}  # by their names in lower case
        self.cookies: list[str] = []
        self.size = 0
        self.left = 0  # of the body, or of its chunk
        self.is_whole = self.is_reusable = self.ends_at_close = False
        self.may_drop = False  # whether the rest needs only counting
        self._pieces: list[bytes] | None = [] if keep_body else None
        self._is_chunked = self._in_trailer = False
        self._pending = b""

    def feed(self, data: memoryview) -> None:
        while data and not self.is_whole:
            if not self.status:
                head, data = self._up_to(_END_OF_HEAD, data)
                if head is not None:
                    self._read_head(head.decode("latin-1"))
                elif not b"HTTP/".startswith(self._pending[:5]):
                    raise _not_http()
            elif self.left:
                piece, data = data[: self.left], data[self.left :]
                if self._pieces is not None:
                    self._pieces.append(bytes(piece))
                self.count(len(piece))
            else:
                line, data = self._up_to(_END_OF_LINE, data)
                if line is not None:
                    self._read_chunk_line(line.strip())
        if data:
            self.is_reusable = False

    def count(self, size: int) -> None:
        """This much more of the body has come."""
        self.size += size
        self.left -= size
        if not self.left and not self._is_chunked:
            if self.ends_at_close:
                raise self._too_large()
            self.is_whole = True

    def body(self) -> bytes:
        body = b"".join(self._pieces or ())
        if body.startswith(b"\x1f\x8b") or self.headers.get("content-encoding") == "deflate":
            try:
                body = zlib.decompressobj(wbits=47).decompress(body, MOST_BYTES + 1)
            except zlib.error:
                raise RequestError("bad answer", "its compressed body is damaged") from None
        if len(body) > MOST_BYTES:
            raise self._too_large()
        return body

    def _up_to(self, end: re.Pattern[bytes], data: memoryview) -> tuple[bytes | None, memoryview]:
        """The text before the next such mark, once it is all there, and what follows the mark."""
        had = len(self._pending)
        text = self._pending + data if had else data
        if found := end.search(text):
            self._pending = b""
            return bytes(text[: found.start()]), data[found.end() - had :]
        if len(text) > _MOST_HEAD_BYTES:
            raise RequestError("bad answer", f"its headers are over the limit of {_MOST_HEAD_BYTES:,} bytes")
        self._pending = bytes(text)
        return None, data[:0]

    def _read_head(self, head: str) -> None:
        if not (start := _STATUS.match(head)):
            raise _not_http()
        if start[2] < "200":  # early hints, before the real answer
            return
        self.status, headers = int(start[2]), self.headers
        for line in head.split("\n")[1:]:
            name, _, value = line.partition(":")
            headers[name := name.lower()] = value = value.strip()
            if name == "set-cookie":
                self.cookies.append(value)
        connection = headers.get("connection", "").lower()
        self.is_reusable = "close" not in connection and (start[1] == "1" or "keep-alive" in connection)
        if self.status >= 300:
            self._pieces = None
        if self.status in (204, 304):
            self.is_whole = True
        elif "chunked" in headers.get("transfer-encoding", "").lower():
            self._is_chunked = True
        elif _LENGTH.fullmatch(length := headers.get("content-length", "")):
            self._expect(int(length))
            self.is_whole = not self.left
        else:
            self.left, self.ends_at_close, self.is_reusable = self._most_bytes() + 1, True, False
        self.may_drop = self._pieces is None and not self._is_chunked

    def _read_chunk_line(self, line: bytes) -> None:
        if self._in_trailer:
            self.is_whole = not line
        elif size := _CHUNK_SIZE.fullmatch(line):
            self._expect(int(size[1], 16))
            self._in_trailer = not self.left
        elif line:
            raise RequestError("bad answer", "its chunks are damaged")

    def _expect(self, size: int) -> None:
        if self.size + size > self._most_bytes():
            raise self._too_large()
        self.left = size

    def _most_bytes(self) -> int:
        return MOST_SEGMENT_BYTES if self._pieces is None else MOST_BYTES

    def _too_large(self) -> RequestError:
        what = "a segment" if self._pieces is None else "a playlist. Is it the video itself? Give its .m3u8"
        return RequestError(
            "too large", f"it is over the limit of {self._most_bytes() / 1e6:,.0f} MB for {what}"
        )


def _not_http() -> RequestError:
    return RequestError("bad answer", "the answer is not HTTP/1.1. Check the port, and http against https")
