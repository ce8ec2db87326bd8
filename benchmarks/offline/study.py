"""`testbed play` with five rules on 1,000 traces, against playing them one by one in Python, by CPU time."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path

import numpy as np

from optimizer.simulation.intervals import independent_interval
from optimizer.simulation.study import Play, play_study
from optimizer.viewers.player import Habits
from optimizer.viewers.rules import BUILT_IN
from optimizer.viewers.state import Ladder
from optimizer.viewers.trace_files import read_trace

TARGET = 10
TRACES, SEGMENTS, SEGMENT_S = 1000, 200, 3
BITRATES_MBPS = [0.3, 0.75, 1.2, 1.85, 2.85, 4.3]
_IN_PYTHON = 100  # of the traces


def write_inputs(folder: Path) -> Ladder:
    """Ten minutes of video, and traces of as long whose rates wander round means of 0.5 to 6 Mbit/s."""
    draw = np.random.default_rng(0)
    bits = (np.outer(draw.uniform(0.6, 1.4, SEGMENTS), BITRATES_MBPS) * SEGMENT_S * 1e6).round()
    kbps = [round(1000 * rate_mbps) for rate_mbps in BITRATES_MBPS]
    sizes = {
        "segment_duration_ms": 1000 * SEGMENT_S,
        "bitrates_kbps": kbps,
        "segment_sizes_bits": bits.tolist(),
    }
    (folder / "sizes.json").write_text(json.dumps(sizes))
    (folder / "traces").mkdir()
    seconds = np.arange(SEGMENTS * SEGMENT_S)
    for number in range(TRACES):
        swings = np.convolve(draw.normal(0, 0.2, len(seconds)), 0.95 ** np.arange(100), "same")
        rows = np.column_stack([seconds, 0.5 * 12 ** draw.random() * np.exp(swings)])
        np.savetxt(folder / "traces" / f"{number:04}", rows, "%.5f")
    return Ladder(BITRATES_MBPS, [float(SEGMENT_S)] * SEGMENTS, (bits.T / 1e6).tolist())


def command_s(folder: Path, *flags: str) -> float:
    """The CPU time of the whole command: starting, reading, playing and printing."""
    command = ["play", "--sizes", "sizes.json", "--link", "traces", "--rule", ",".join(BUILT_IN), *flags]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "testbed", *command], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def coverage(plays: list[list[Play]], traces: int) -> list[float]:
    """For each pair of rules, how often the interval from so many of the traces holds the mean of all."""
    draw, shares = np.random.default_rng(1), []
    for ours, theirs in combinations(np.array([[each.qoe for each in row] for row in plays]).T, 2):
        gaps = ours - theirs
        ends = np.array([independent_interval(draw.choice(gaps, traces)) for _ in range(400)])
        shares.append(float(((ends[:, 0] <= gaps.mean()) & (gaps.mean() <= ends[:, 1])).mean()))
    return shares


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ladder, viewers = write_inputs(folder), [Habits(rule, 30) for rule in BUILT_IN]
        links = [(path.name, read_trace(path).trace) for path in sorted((folder / "traces").iterdir())]

        def timed(traces: int, compiled: bool) -> tuple[float, list[list[Play]]]:
            began = time.process_time()
            plays = list(play_study(ladder, viewers, links[:traces], compiled))
            return (time.process_time() - began) * TRACES / traces, plays

        timed(1, True)  # loads the compiled kernel
        (python_s, slowly), (playing_s, quickly) = timed(_IN_PYTHON, False), timed(TRACES, True)
        if slowly != quickly[:_IN_PYTHON]:
            sys.exit("The study's rows differ from single plays.")
        segments = TRACES * SEGMENTS * len(viewers)
        print(f"one by one in Python: {segments / python_s:,.0f} segments a second, from {_IN_PYTHON} traces")
        for title, spent_s in (
            ("the study's playing", playing_s),
            ("the whole command", command_s(folder)),
            ("with --out", command_s(folder, "--out", "study")),
        ):
            print(f"{title}: {spent_s:.1f} s, {segments / spent_s:,.0f} a second, {python_s / spent_s:.1f}x")
        print(f"The target for playing is {TARGET}x. The rows of those {_IN_PYTHON} traces are equal.")
        for traces in (10, 30):
            shares = coverage(quickly, traces)
            print(
                f"95% intervals from {traces} traces hold in {min(shares):.0%} to {max(shares):.0%}, by pair"
            )


if __name__ == "__main__":
    main()
