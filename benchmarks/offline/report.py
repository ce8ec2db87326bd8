"""`testbed report` on a run of the demo, against the release that drew the same files."""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks import released

BEFORE, ROUNDS = released.SECOND, 3


def seconds(tree: Path, run: Path, out: Path) -> float:
    began = time.perf_counter()
    released.testbed(tree, "report", run, "--out", out)
    return time.perf_counter() - began


def measure(run: Path, scratch: Path) -> None:
    trees = (released.ROOT, released.check_out(scratch / "before", BEFORE))
    released.compile_all(*trees)
    rounds = [[seconds(tree, run, scratch / "report") for tree in trees] for _ in range(ROUNDS)]
    ours, before = map(statistics.median, zip(*rounds, strict=True))
    print(f"report {ours:.2f} s, and {before:.2f} s at {BEFORE}: {ours / before:.2f}x (target: at most 0.5x)")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "demo")
        released.testbed(released.ROOT, "demo", "--client", "builtin", "--speedup", "20", "--out", run)
        measure(run, Path(folder))


if __name__ == "__main__":
    main()
