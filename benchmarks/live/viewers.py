"""Real crowds of adaptive viewers beside their replays, and 2,000 of them at once.

`python -m benchmarks.live.viewers DIR` keeps the run folders there, for the figure in the manual.
"""

import sys
from pathlib import Path
from typing import Any

from benchmarks import rig
from optimizer.viewers.rules import BUILT_IN

# The top quality fills the links at a lambda of 0.3867.
SCENARIO = """
code = { n = 5, k = 3 }
playback = { segment_s = 8, startup_s = 0 }
servers = [{ count = 5, rate_mbps = 190, streams = 3 }]
catalog.bitrates_mbps = [0.75, 1.5, 2.75, 4.8]
catalog.videos = [{ count = 4, duration_s = 128, rate_per_s = 0.2 }]
experiment = { schedule = "balanced" }
viewers = [{ rule = "bola", buffer_s = 30 }]
"""
# By load: the lambda, and a speed-up at which the edge serves about 650 segments a second.
LOADS = {
    0.7: "--lambda 0.271 --speedup 35",
    1.0: "--lambda 0.387 --speedup 26",
    1.3: "--lambda 0.503 --speedup 20",
}
TRACES = {
    "steps": "0 0\n30 12\n60 1.8\n100 5\n",
    "tunnel": "0 0\n35 7\n75 0.2\n128 9\n",
    "slow": "0 0\n10 1.1\n25 2.6\n30 0.5\n",
}
FLAGS = "--policy uniform --views 400 --warmup 50"
AT_ONCE = 2000


def show(title: str, point: dict[str, Any]) -> None:
    bitrate, stall, startup = (
        point["experience"][name] for name in ("bitrate_mbps", "stall_s", "startup_delay_s")
    )
    pairs = [f"{each['measured']:.3f} / {each['replay']:.3f}" for each in (bitrate, stall, startup)]
    is_close = (
        abs(bitrate["measured"] / bitrate["replay"] - 1) <= 0.02
        and abs(stall["measured"] - stall["replay"]) <= max(0.1 * stall["replay"], 0.2)
        and abs(startup["measured"] - startup["replay"]) <= 0.3
    )
    print(
        f"{title}, {point['vary']['viewers.rule']}, {point['routing']}: {pairs[0]} Mbit/s, "
        f"stall {pairs[1]} s, start-up {pairs[2]} s, QoE {point['qoe']:.2f}; "
        f"{'within' if is_close else 'OUTSIDE'} the targets, "
        f"{'valid' if point['valid'] else 'NOT VALID'}; edge CPU {point['checks']['edge_cpu']:.0%}",
        *point["warnings"],
        sep="\n  ",
        flush=True,
    )


def against_replays(path: Path, out: Path) -> None:
    main_rules = "--vary viewers.rule=throughput,bola,mpc --routing plan,deadline"
    other_rules = "--vary viewers.rule=fixed,buffer --vary viewers.quality=2"
    links = "--vary viewers.quality=1 --vary viewers.link=traces --vary viewers.latency_ms=80"
    sweeps = [
        *(("load", load, main_rules) for load in (1.3, 0.7, 1.0)),
        *(("other-rules", load, other_rules) for load in (1.3, 0.7)),
        ("varying-links", 1.0, f"--vary viewers.rule={','.join(BUILT_IN)} {links}"),
    ]
    for name, load, flags in sweeps:
        for point in rig.command(path, f"run {LOADS[load]} {flags} {FLAGS} --out {out / name}"):
            show(f"{name}, load {load}", point)


def all_at_once(path: Path) -> None:
    """They come within 50 s, and a buffer of 30 s keeps each one asking for longer than that."""
    starts = "".join(f"{view * 50 / AT_ONCE}\n" for view in range(AT_ONCE))
    path.with_name("crowd.csv").write_text(f"start_s\n{starts}", encoding="utf-8")
    flags = "--arrivals crowd.csv --policy uniform --vary servers.rate_mbps=1000 --speedup 4"
    (point,) = rig.command(path, f"run {flags}")
    rig.show("a crowd of players", point)
    print(f"  the edge's peak memory: {point['checks']['edge_peak_memory_mb']:.0f} MB, of a budget of 512")


def main() -> None:
    with rig.scenario(SCENARIO) as path:
        path.with_name("traces").mkdir()
        for name, text in TRACES.items():
            (path.with_name("traces") / name).write_text(text, encoding="utf-8")
        rig.command(path, "deploy")
        print("Pairs are measured / replay. Targets: bitrate 2%, stall 10% or 0.2 s, start-up 0.3 s.")
        against_replays(path, Path(sys.argv[1]).resolve() if sys.argv[1:] else path.parent)
        all_at_once(path)


if __name__ == "__main__":
    main()
