"""The erasure code: a segment to n checksummed chunks, and any k of them back to the segment."""

from collections.abc import Sequence
from typing import Any

from pyeclib.ec_iface import ECDriver, ECDriverError

HEADER_BYTES = 80
MAX_CHUNKS = 31  # liberasurecode takes 32, and k = n needs a spare


class Codec:
    def __init__(self, n: int, k: int) -> None:
        self.n, self.k = n, k
        # pyeclib insists on some parity, so for k = n one chunk is made and dropped.
        self._driver = ECDriver(k=k, m=max(n - k, 1), ec_type="isa_l_rs_cauchy", chksum_type="inline_crc32")

    def chunk_bytes(self, segment_bytes: int) -> int:
        return HEADER_BYTES + -(-segment_bytes // self.k)

    def encode(self, segment: bytes) -> list[bytes]:
        return list(self._driver.encode(segment)[: self.n])

    def is_sound(self, chunk: bytes, index: int) -> bool:
        """Whether this is an undamaged chunk number `index` of some segment."""
        try:
            header: Any = self._driver.get_metadata(chunk, True)
        except ECDriverError:
            return False
        return bool(header["index"] == index and not header["chksum_mismatch"])

    def decode(self, chunks: Sequence[bytes]) -> bytes:
        """The segment, from k distinct chunks that `is_sound` has passed."""
        return self._driver.decode(list(chunks))
