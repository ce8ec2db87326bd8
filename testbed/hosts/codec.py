"""The erasure code: a segment to n checksummed chunks, and any k of them back to the segment."""

import hashlib
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from pyeclib.ec_iface import ECDriver, ECDriverError

HEADER_BYTES = 80
MAX_CHUNKS = 31  # liberasurecode takes 32, and k = n needs a spare
FORMAT = 2  # part of the name of every pack, so that chunks of another format are made again

# liberasurecode's header ends in nine bytes of padding, which it never reads. A segment's tag goes there.
_TAG_BYTES = 8
_TAG_AT = HEADER_BYTES - _TAG_BYTES
_UNTAGGED = bytes(_TAG_BYTES)
# `idx` and `chksum_mismatch` of its fragment_metadata_t. pyeclib's dict of it costs a third of the checksum.
_METADATA = struct.Struct("=I49x?")


@lru_cache(maxsize=1024)  # each of a segment's chunks is checked against it
def segment_tag(first_pack: str, segment: int) -> bytes:
    """What marks the chunks of one segment. The name of its first pack tells the video and the quality."""
    return hashlib.blake2b(f"{first_pack} {segment}".encode(), digest_size=_TAG_BYTES).digest()


class Codec:
    def __init__(self, n: int, k: int) -> None:
        self.n, self.k = n, k
        # pyeclib insists on some parity, so for k = n one chunk is made and dropped.
        self._driver = ECDriver(k=k, m=max(n - k, 1), ec_type="isa_l_rs_cauchy", chksum_type="inline_crc32")

    def chunk_bytes(self, segment_bytes: int) -> int:
        return HEADER_BYTES + -(-segment_bytes // self.k)

    def encode(self, segment: bytes, tag: bytes = _UNTAGGED) -> list[bytes]:
        """The n chunks, each marked with the segment's tag."""
        chunks = [memoryview(chunk) for chunk in self._driver.encode(segment)[: self.n]]
        return [b"".join((chunk[:_TAG_AT], tag, chunk[HEADER_BYTES:])) for chunk in chunks]

    def is_sound(self, chunk: bytes, index: int, tag: bytes = _UNTAGGED) -> bool:
        """Whether this is an undamaged chunk number `index` of the segment with this tag."""
        if chunk[_TAG_AT:HEADER_BYTES] != tag:
            return False
        try:
            metadata: Any = self._driver.get_metadata(chunk)
        except ECDriverError:
            return False
        return _METADATA.unpack_from(metadata) == (index, False)

    def decode(self, chunks: Sequence[bytes]) -> bytes:
        """The segment, from k distinct chunks that `is_sound` has passed."""
        return self._driver.decode(chunks)
