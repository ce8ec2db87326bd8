"""`testbed --help` against importing its command-line library and nothing else."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

ROUNDS = 21


def seconds(*command: str) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main() -> None:
    testbed = str(Path(sys.executable).with_name("testbed"))
    pairs = [
        (seconds(testbed, "--help"), seconds(sys.executable, "-c", "import typer")) for _ in range(ROUNDS)
    ]
    ours, baseline = (statistics.median(times) * 1000 for times in zip(*pairs, strict=True))
    print(
        f"--help {ours:.0f} ms, import typer {baseline:.0f} ms: {ours / baseline:.2f}x (target: at most 3x)"
    )


if __name__ == "__main__":
    main()
