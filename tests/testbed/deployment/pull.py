"""Run on an edge's host: download from several ports at once, and print each one's payload rate.

Arguments: address, path, windows, ports...

A link really does slow while the hypervisor withholds a core. So the rate is the median over short windows,
chosen by how little CPU time was stolen in them and never by their rate.
"""

import json
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

WINDOW_S, LONGEST_WAIT_S = 0.25, 20
REQUESTS = 400  # enough to outlast the longest wait


def stolen_ticks():
    return int(Path("/proc/stat").read_text().split()[8])


def time_window(connection, buffer):
    stolen, began, size = stolen_ticks(), time.monotonic(), 0
    while (took := time.monotonic() - began) < WINDOW_S:
        size += connection.recv_into(buffer)
    return {"stolen": stolen_ticks() - stolen, "bytes": size, "mbps": size * 8e-6 / took}


def pull(port):
    with socket.create_connection((address, int(port))) as connection:
        connection.sendall(f"GET {path} HTTP/1.1\r\nHost: cache\r\n\r\n".encode() * REQUESTS)
        windows, buffer, deadline = [], bytearray(1 << 22), time.monotonic() + LONGEST_WAIT_S
        while sum(not each["stolen"] for each in windows) < int(wanted) and time.monotonic() < deadline:
            windows.append(time_window(connection, buffer))
    calmest = sorted(windows, key=lambda each: each["stolen"])[: int(wanted)]
    return {"mbps": median(each["mbps"] for each in calmest), "bytes": sum(each["bytes"] for each in windows)}


address, path, wanted, *ports = sys.argv[1:]
with ThreadPoolExecutor(len(ports)) as pool:
    print(json.dumps(list(pool.map(pull, ports))))
