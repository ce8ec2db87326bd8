"""Run on an edge's host: download from several ports at once, and print each one's payload rate.

Arguments: address, path, seconds, ports...
"""

import json
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

WINDOW_S = 0.25


def pull(port):
    """The median over short windows, so that a moment in which this program was not run counts for little."""
    with socket.create_connection((address, int(port))) as connection:
        connection.sendall(f"GET {path} HTTP/1.1\r\nHost: cache\r\n\r\n".encode() * 200)
        rates, total, buffer = [], 0, bytearray(1 << 22)
        began = mark = time.monotonic()
        marked = 0
        while time.monotonic() - began < float(seconds):
            total += connection.recv_into(buffer)
            if (now := time.monotonic()) - mark >= WINDOW_S:
                rates.append((total - marked) * 8e-6 / (now - mark))
                mark, marked = now, total
    return {"mbps": sorted(rates)[len(rates) // 2], "mean": total * 8e-6 / (now - began), "bytes": total}


address, path, seconds, *ports = sys.argv[1:]
with ThreadPoolExecutor(len(ports)) as pool:
    print(json.dumps(list(pool.map(pull, ports))))
