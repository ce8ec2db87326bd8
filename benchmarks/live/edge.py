"""The unthrottled edge against Apache's mod_proxy, in bytes for each second of their own CPU time.

Also the codec alone, and the edge's connection to a cache against aiohttp's client.
"""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import aiohttp
import uvloop

from benchmarks import rig
from optimizer.model.plan import uniform_plan
from optimizer.simulation.long_run import routing_table
from testbed.content.system import build_system
from testbed.deployment import Deployment, deploy
from testbed.deployment.edges import open_edges
from testbed.hosts.agent.host import APACHE
from testbed.hosts.codec import Codec
from testbed.hosts.edge.streams.link import Link, open_all
from testbed.hosts.edge.streams.probes import time_chunks
from testbed.scenario import load_scenario

SEGMENT_BYTES, SEGMENTS, VIEWS, VIEWERS, ROUNDS = 1_000_000, 20, 100, 4, 3
SMALL_CHUNK_BYTES, SMALL_CHUNKS = 8192, 10_000
SCENARIO = f"""
code = {{ n = 5, k = 3 }}
playback = {{ segment_s = 8, startup_s = 8 }}
servers = [{{ count = 5, rate_mbps = 1000, streams = 1 }}]

[catalog]
bitrates_mbps = [1]
size_scale = 1
videos = [{{ duration_s = {8 * SEGMENTS}, rate_per_s = 0.1 }}]
"""
_APACHE = """
LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so
LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
LoadModule proxy_module /usr/lib/apache2/modules/mod_proxy.so
LoadModule proxy_http_module /usr/lib/apache2/modules/mod_proxy_http.so
ServerName bench
DefaultRuntimeDir .
PidFile httpd.pid
ErrorLog /dev/stderr
LogLevel crit
User #65534
Group #65534
MaxKeepAliveRequests 0
EnableSendfile On
DocumentRoot .
"""


def play(address: str, view: Callable[[HTTPConnection], list[str]]) -> float:
    """Fetch each view's segments back to back, a few views at once. Gives the MB received."""

    def watch(_: int) -> int:
        buffer = bytearray(2 * SEGMENT_BYTES)
        with closing(HTTPConnection(address)) as connection:
            received = 0
            for path in view(connection):
                connection.request("GET", path)
                received += connection.getresponse().readinto(buffer)
            return received

    with ThreadPoolExecutor(VIEWERS) as pool:
        megabytes = sum(pool.map(watch, range(VIEWS))) / 1e6
    assert megabytes > 0.99 * VIEWS * SEGMENTS * SEGMENT_BYTES / 1e6
    return megabytes


def edge_rate(deployment: Deployment) -> float:
    """Under the uniform plan, so that most views need parity chunks."""

    def view(connection: HTTPConnection) -> list[str]:
        path = "/videos/0/master.m3u8"
        for _ in range(2):
            connection.request("GET", path)
            uris = [line for line in connection.getresponse().read().decode().split() if line[0] != "#"]
            folder, path = path.rpartition("/")[0], uris[0]
        return [f"{folder}/{uri}" for uri in uris]

    system = build_system(deployment.scenario)
    table = routing_table(system, uniform_plan(system)).to_json()
    unthrottled: dict[str, Any] = {"bytes_per_s": [[1e9]] * system.servers, "paced": [False] * system.servers}
    with open_edges(deployment) as edges:
        edges.ask("load", label="", table=table, routing="plan", rule_files={}, speedup=1, **unthrottled)
        megabytes = play(deployment.edge_url(0).removeprefix("http://"), view)
        return megabytes / edges.ask("report")[0]["cpu_s"]


@contextmanager
def apache(settings: str, files: dict[str, bytes]) -> Iterator[tuple[str, int]]:
    """Gives its address, and its one process."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        Path(folder, "httpd.conf").write_text(f"{_APACHE}Listen 127.0.0.1:{port}\n{settings}\n")
        with subprocess.Popen([APACHE, "-X", "-d", folder, "-f", "httpd.conf"]) as process:
            try:
                while process.poll() is None and not Path(folder, "httpd.pid").exists():
                    time.sleep(0.05)
                yield f"127.0.0.1:{port}", process.pid
            finally:
                process.kill()


def proxy_rate(store: str, settings: str) -> float:
    def cpu_s(pid: int) -> float:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    with apache(f"ProxyPass / http://{store}/\n{settings}", {}) as (proxy, pid):
        before_s = cpu_s(pid)
        megabytes = play(proxy, lambda _: [f"/{segment}.ts" for segment in range(SEGMENTS)])
        return megabytes / (cpu_s(pid) - before_s)


def codec_rates(segment: bytes) -> tuple[float, float]:
    """From one data chunk and two of parity: decoding alone, and with the chunks' checksums verified."""
    codec = Codec(5, 3)
    chunks = codec.encode(segment)[2:]
    times_s = []
    for work in (lambda: codec.decode(chunks), lambda: all(map(codec.is_sound, chunks, (2, 3, 4)))):
        began = time.process_time()
        assert all(work() for _ in range(1000))
        times_s.append((time.process_time() - began) / 1000)
    return len(segment) / 1e6 / times_s[0], len(segment) / 1e6 / sum(times_s)


async def request_costs_us(host: str, port: int, pack: str) -> tuple[float, float]:
    link = Link(host, port, 1e9, paced=False)
    await open_all([link])
    began = time.process_time()
    await time_chunks(link, pack, [SMALL_CHUNK_BYTES], 0, SMALL_CHUNKS)
    ours_s, began = time.process_time() - began, time.process_time()
    async with aiohttp.ClientSession(headers={"Range": f"bytes=0-{SMALL_CHUNK_BYTES - 1}"}) as session:
        for _ in range(SMALL_CHUNKS):
            async with session.get(f"http://{host}:{port}/chunks/{pack}") as response:
                assert len(await response.read()) == SMALL_CHUNK_BYTES
    return ours_s / SMALL_CHUNKS * 1e6, (time.process_time() - began) / SMALL_CHUNKS * 1e6


def main() -> None:
    with rig.scenario(SCENARIO) as path:
        deployment = deploy(load_scenario(path))
        segments = {f"{number}.ts": deployment.content.segment(0, 0, number) for number in range(SEGMENTS)}
        with apache("", segments) as (store, _):
            rounds = [
                (edge_rate(deployment), proxy_rate(store, ""), proxy_rate(store, "ProxyIOBufferSize 262144"))
                for _ in range(ROUNDS)
            ]
        pack = next(iter(deployment.content.packs(0)))
        ours_us, theirs_us = uvloop.run(request_costs_us(*deployment.stream_address(0, 0, 0), pack))
    edge, stock, tuned = map(max, zip(*rounds, strict=True))
    print(f"the edge: {edge:,.0f} MB/s for a core, best of {ROUNDS}")
    print(f"mod_proxy: {stock:,.0f} MB/s; the edge is {edge / stock:.2f}x that (target: at least 0.5x)")
    print(f"mod_proxy with 256 KB buffers: {tuned:,.0f} MB/s; the edge is {edge / tuned:.2f}x that")
    print("the codec: {:,.0f} MB/s, and {:,.0f} MB/s with checksums".format(*codec_rates(segments["0.ts"])))
    print(f"a request for an 8 KB chunk: {ours_us:.0f} us of CPU, against {theirs_us:.0f} us with aiohttp")


if __name__ == "__main__":
    main()
