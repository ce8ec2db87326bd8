"""What a load test's viewers cost, beside wrk, aiohttp and Locust against the same nginx on loopback.

`python -m benchmarks.live.load_test [bytes|viewers|growth]` runs some of it.
"""

import asyncio
import os
import re
import resource
import shutil
import ssl
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import aiohttp
import uvloop

import testbed
from tests.hls_servers import Nginx, live_encoder, nginx, write_filler

MBPS, SEGMENT_S = 3, 4  # so a segment is 1.5 MB
CONNECTIONS, TRIAL_S, ROUNDS = 50, 3, 3
LOCUST = "locust==2.48.0"
LOCUST_SCRIPT = f"""
from locust import HttpUser, constant_pacing, task

class Viewer(HttpUser):
    wait_time = constant_pacing({SEGMENT_S})

    def on_start(self):
        self.client.get("/vod/master.m3u8")
        lines = self.client.get("/vod/index.m3u8").text.splitlines()
        self.segments = (line for line in lines if not line.startswith("#"))

    @task
    def segment(self):
        self.client.get("/vod/" + next(self.segments), name="segment")
"""


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def point(server: Nginx, url: str, **flags: Any) -> Any:
    out = tempfile.mkdtemp(dir=server.folder)
    return testbed.load_test(url, processes=1, ca_file=server.certificate, out=out, **flags).iloc[0]


def ours_gbit(server: Nginx, base: str) -> float:
    """Whole players, whose buffers are so large that they never rest."""
    row = point(
        server, f"{base}/vod/master.m3u8", viewers=CONNECTIONS, duration_s=TRIAL_S, ramp_s=0, buffer_s=3600
    )
    return float(row["traffic_mbps"] * row["duration_s"] / 1000 / row["client_cpu_s"])


def wrk_gbit(server: Nginx, base: str) -> float:
    before_s = children_cpu_s()
    argv = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{TRIAL_S}s", f"{base}/vod/filler.ts"]
    said = subprocess.run(argv, capture_output=True, text=True, check=True).stdout
    size, unit = re.findall(r"([\d.]+)([MG])B read", said)[0]
    return float(size) * 8 * 1024 ** {"M": 2, "G": 3}[unit] / 1e9 / (children_cpu_s() - before_s)


def aiohttp_gbit(server: Nginx, base: str) -> float:
    """Bare fetches, with each piece dropped."""
    trust, until, sizes = (
        ssl.create_default_context(cafile=server.certificate),
        time.monotonic() + TRIAL_S,
        [],
    )

    async def fetch() -> None:
        async with aiohttp.ClientSession(read_bufsize=1 << 20) as session:
            while time.monotonic() < until:
                async with session.get(f"{base}/vod/filler.ts", ssl=trust) as answer:
                    sizes.append(sum([len(piece) async for piece, _ in answer.content.iter_chunks()]))

    async def crowd() -> None:
        await asyncio.gather(*(fetch() for _ in range(CONNECTIONS)))

    before_s = time.process_time()
    uvloop.run(crowd())
    return sum(sizes) * 8e-9 / (time.process_time() - before_s)


def cost_of_bytes(server: Nginx) -> None:
    clients = {"load-test": ours_gbit, "wrk": wrk_gbit, "aiohttp": aiohttp_gbit}
    for name, base in (("HTTP", server.url), ("TLS 1.3", server.tls_url)):
        rounds = [[client(server, base) for client in clients.values()] for _ in range(ROUNDS)]
        gbit = dict(zip(clients, map(median, zip(*rounds, strict=True)), strict=True))
        each = ", ".join(f"{client} {value:.1f}" for client, value in gbit.items())
        print(f"{name}, Gbit for a CPU second: {each}; {gbit['load-test'] / gbit['wrk']:.2f} times wrk's")


def locust_mbit_per_cpu_s(server: Nginx, viewers: int, seconds: int) -> float:
    """It has an environment of its own, as it patches the standard library. Its start-up is not counted."""
    home, uv = Path.home() / ".cache/testbed-benchmarks/locust", Path(sys.executable).with_name("uv")
    if not (home / "bin/locust").exists():
        subprocess.run([uv, "venv", "--quiet", "--clear", "--python", sys.executable, home], check=True)
        subprocess.run(
            [uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", home, LOCUST], check=True
        )
    (script := server.folder / "viewer.py").write_text(LOCUST_SCRIPT)
    common: list[Any] = [home / "bin/locust", "-f", script]
    times_s = [children_cpu_s()]
    subprocess.run([*common, "--list"], capture_output=True, check=True)
    times_s.append(children_cpu_s())
    flags = f"--headless --only-summary -H {server.url} -u {viewers} -r {viewers / SEGMENT_S} -t {seconds}s"
    said = subprocess.run([*common, *flags.split()], capture_output=True, text=True, check=True)
    segments = int(re.findall(r"GET +segment +(\d+) +0\(", said.stdout + said.stderr)[0])
    return segments * MBPS * SEGMENT_S / (children_cpu_s() - 2 * times_s[1] + times_s[0])


def viewers_for_a_core(server: Nginx) -> None:
    url = f"{server.url}/vod/master.m3u8"
    few = point(server, url, viewers=300, duration_s=12, ramp_s=SEGMENT_S, buffer_s=2 * SEGMENT_S)
    ours = few["traffic_mbps"] * few["duration_s"] / few["client_cpu_s"] / MBPS
    theirs = locust_mbit_per_cpu_s(server, 300, 12) / MBPS
    print(f"Viewers for a core, from 300: {ours:,.0f}, Locust {theirs:,.0f}; {ours / theirs:.1f} times")
    many = point(server, url, viewers=3000, duration_s=40, ramp_s=20)
    kilobytes = 1000 * (many["client_peak_memory_mb"] - few["client_peak_memory_mb"]) / (3000 - 300)
    print(
        f"3,000 viewers of {MBPS} Mbit/s in one process: {'valid' if many['valid'] else 'NOT VALID'}, "
        f"{many['client_cpu_share']:.0%} of a core, {kilobytes:.0f} kB each, "
        f"{many['traffic_mbps']:,.0f} Mbit/s, "
        f"rebuffering ratio {many['rebuffer_ratio']:.2%}. {many['warnings']}"
    )


def growth(server: Nginx) -> None:
    url = f"{server.url}/live/master.m3u8"
    with live_encoder(server.folder.parent / "www/live", rates_kbps=[300]):
        sizes = [(100, 6), (1000, 6), (100, 60)]
        rows = [
            point(server, url, viewers=viewers, duration_s=seconds, ramp_s=1) for viewers, seconds in sizes
        ]
    for (viewers, seconds), row in zip(sizes, rows, strict=True):
        print(
            f"Live, {viewers:,} viewers for {seconds} s: {row['client_cpu_s'] / rows[0]['client_cpu_s']:.1f} "
            f"times the CPU of the first, and {row['client_peak_memory_mb']:.1f} MB at most"
        )


PARTS = {
    "bytes": cost_of_bytes,
    "viewers": viewers_for_a_core,
    "growth": growth,
}


def main() -> None:
    if not shutil.which("wrk"):
        sys.exit("this needs wrk. `scripts/setup slow` installs it.")
    with tempfile.TemporaryDirectory() as folder:
        write_filler(Path(folder, "www/vod"), MBPS, SEGMENT_S, segments=1800)
        with nginx(Path(folder, "nginx"), Path(folder, "www"), log=False) as server:
            cores = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(server.process.pid, cores[:1])
            os.sched_setaffinity(0, cores[-1:])
            for name in sys.argv[1:] or PARTS:
                PARTS[name](server)


if __name__ == "__main__":
    main()
