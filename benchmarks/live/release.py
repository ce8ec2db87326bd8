"""`paper-testbed` on `local`, with no proxy and ideal networks: this code and the last release, in turns."""

import json
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks import released, rig

ROUNDS = 3


def figures(tree: Path, text: str) -> Iterator[tuple[str, float]]:
    def timed(arguments: str) -> tuple[float, Any]:
        began = time.perf_counter()
        output = released.testbed(tree, *arguments.split(), "-s", path, "--json")
        return time.perf_counter() - began, json.loads(output)

    with rig.scenario(text) as path:
        plan, out = path.with_name("plan.json"), path.with_name("run")
        yield "plan, s", timed(f"plan -o {plan}")[0]
        yield "simulate, s", timed(f"simulate --plan {plan} --views 500000")[0]
        try:
            yield "deploy, s", timed("deploy")[0]
            yield "deploy with no change, s", timed("deploy")[0]
            yield "calibrate, s", timed("calibrate --speedup 15")[0]
            seconds, (point,) = timed(f"run --plan {plan} --views 70 --warmup 0 --speedup 15 --out {out}")
            yield "a point, s", seconds
            yield "its edge's CPU, %", 100 * point["checks"]["edge_cpu"]
            yield "its JMeter's CPU, %", 100 * point["checks"]["client_cpu"]
        finally:
            timed("destroy")


def main() -> None:
    found: dict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    with tempfile.TemporaryDirectory() as folder:
        trees = (released.ROOT, released.check_out(Path(folder), released.SECOND))
        released.compile_all(*trees)
        text = (trees[1] / "testbed/presets/paper-testbed.toml").read_text(encoding="utf-8")
        for _ in range(ROUNDS):
            for side, tree in enumerate(trees):
                for name, value in figures(tree, text):
                    found[name][side].append(round(value, 2))
    for name, (now, before) in found.items():
        print(f"{name}: {now}, against {before}: {statistics.median(now) / statistics.median(before):.2f}x")


if __name__ == "__main__":
    main()
