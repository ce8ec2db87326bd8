"""A cache fetches its packs from the origin."""

import http.client
import os
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from . import Trouble, bundles

_FOLDER = bundles.PACKS
_BLOCK_BYTES = 65_536
_SILENCE_S = 60


def fill(
    packs: str, address: str, port: int, connections: int, rate_mbps: float, dry: bool = False
) -> dict[str, object]:
    """Hold exactly these packs, given with spaces between. A pack's name follows from its bytes."""
    wanted = {f"{_FOLDER}/{pack}" for pack in packs.split()}
    missing = deque(sorted(wanted - bundles.intact_files(_FOLDER)))
    unwanted = [path for path in Path(_FOLDER).rglob("*") if path.is_file() and str(path) not in wanted]
    summary = f"{len(missing)} packs to fetch, {len(unwanted)} to delete"
    if dry:
        return {"changed": bool(missing or unwanted), "summary": summary}
    os.makedirs(_FOLDER, exist_ok=True)
    for path in unwanted:
        path.unlink()
    count, link = len(missing), _Link(address, port, rate_mbps)
    workers = max(1, min(connections, count))
    with ThreadPoolExecutor(workers) as pool:
        received = sum(pool.map(link.fetch_all, [missing] * workers))
    bundles.record(_FOLDER, "from the origin", wanted)
    return {"changed": bool(count or unwanted), "summary": summary, "bytes": received}


class _Link:
    """Keeps to the link's rate by itself, for an origin where tc is not allowed."""

    def __init__(self, address: str, port: int, rate_mbps: float) -> None:
        self._address = address
        self._port = port
        self._bytes_per_s = rate_mbps * 1e6 / 8
        self._began = time.monotonic()
        self._received = 0

    def fetch_all(self, queue: deque[str]) -> int:
        """Take paths from a queue that other threads share, and fetch them on one connection."""
        received = 0
        with closing(http.client.HTTPConnection(self._address, self._port, timeout=_SILENCE_S)) as connection:
            while True:
                try:
                    path = queue.popleft()
                except IndexError:
                    return received
                try:
                    received += self._fetch(connection, path)
                except (OSError, http.client.HTTPException) as error:
                    queue.clear()
                    origin = f"{self._address}:{self._port}"
                    raise Trouble(f"could not copy {path} from the origin at {origin}: {error}") from None

    def _fetch(self, connection: http.client.HTTPConnection, path: str) -> int:
        connection.request("GET", path.removeprefix("www"))
        response = connection.getresponse()
        if response.status != 200:
            raise http.client.HTTPException(f"it answered {response.status} {response.reason}")
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(f"{path}.part", "wb") as file:
            while block := response.read(_BLOCK_BYTES):
                self._received += file.write(block)
                time.sleep(max(0, self._began + self._received / self._bytes_per_s - time.monotonic()))
        if response.length:
            raise http.client.HTTPException("the connection broke")
        os.replace(f"{path}.part", path)
        return os.path.getsize(path)
