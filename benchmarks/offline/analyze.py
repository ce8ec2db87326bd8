"""`testbed analyze` on a JTL of two million rows, against a bare `pandas.read_csv` of it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

VIEWS, SEGMENTS, THREADS, ROUNDS = 20_000, 98, 500, 3
HEADER = (
    "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,failureMessage,"
    "bytes,sentBytes,grpThreads,allThreads,URL,Latency,IdleTime,Connect\n"
)


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    memory_mb: float
    output: bytes


def write_jtl(path: Path) -> None:
    """Threads that play views back to back, with the rows in order of completion and every URL different."""
    per_view = SEGMENTS + 2
    elapsed = np.random.default_rng(1).integers(5, 3800, (THREADS, VIEWS // THREADS * per_view))
    ended = 1_738_332_309_123 + np.cumsum(elapsed + 1, axis=1)
    order = np.argsort(ended, axis=None, kind="stable")
    with path.open("w") as file:
        file.write(HEADER)
        for rows in np.array_split(order, 100):
            columns = (rows, ended.flat[rows], elapsed.flat[rows])
            for row, end, took in zip(*(column.tolist() for column in columns), strict=True):
                view, step = divmod(row, per_view)
                label, url = _request(view, step)
                file.write(
                    f"{end - took},{took},{label},200,OK,viewers 1-{row // elapsed.shape[1] + 1},bin,true,,"
                    f"{500_000 + took},131,500,500,http://127.0.0.1:8080/{url},{took // 2},0,0\n"
                )


def _request(view: int, step: int) -> tuple[str, str]:
    if step == 0:
        return "master playlist", f"videos/{view % 50}/master.m3u8?seed={view}"
    if step == 1:
        return "media playlist", f"views/{view}/media.m3u8"
    return "media segment", f"views/{view}/{step - 2}.ts"


def cost(arguments: Sequence[str]) -> Cost:
    """Of a whole process, start-up included."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, usage.ru_maxrss / 1024, output)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "results.jtl"
        write_jtl(path)
        print(f"{VIEWS * (SEGMENTS + 2):,} rows, {path.stat().st_size / 1e6:.0f} MB, best of {ROUNDS}")
        commands = (
            ["-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", str(path)],
            ["-m", "testbed", "analyze", str(path), "--segment-s", "2", "--startup-s", "2", "--json"],
        )
        rounds = [[cost(command) for command in commands] for _ in range(ROUNDS)]
    bare, ours = (min(costs, key=lambda each: each.wall_s) for costs in zip(*rounds, strict=True))
    result = json.loads(ours.output)
    assert (result["views"], result["failed_views"]) == (VIEWS, 0), result
    for name, spent in (("pandas.read_csv", bare), ("testbed analyze", ours)):
        print(f"{name}: {spent.cpu_s:.2f} s of CPU, {spent.wall_s:.2f} s in all, {spent.memory_mb:.0f} MB")
    ratios = f"{ours.wall_s / bare.wall_s:.2f}x read_csv, and {ours.cpu_s / bare.cpu_s:.2f}x its CPU time"
    print(f"time: {ratios} (target: at most 2x)")
    print(f"memory: {ours.memory_mb:.0f} MB (target: at most 1,000 MB)")


if __name__ == "__main__":
    main()
