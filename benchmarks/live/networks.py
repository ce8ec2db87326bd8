"""The study of delay and loss, through netem in an emulated guest, beside the replay.

Then what TCP's timers cost under a speed-up, on `netns`.
It needs root and the packages of `scripts/setup slow`.
"""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

import testbed
from benchmarks import rig
from optimizer import uniform_plan
from testbed.deployment import Deployment
from testbed.deployment.edges import open_edges
from testbed.deployment.enforcing import install_plan
from testbed.deployment.shaping import Conditions, Throttle
from testbed.network.slow_start import slow_start_s
from testbed.scenario import load_scenario
from tests.testbed.deployment.real_hosts.test_real_guest import guest_and_scenario

SCENARIO = """
code = { n = 2, k = 1 }
playback = { segment_s = 1, startup_s = 0 }
servers = [{ count = 2, rate_mbps = 2, streams = 1 }]

[catalog]
bitrates_mbps = [0.5]
size_scale = 1
videos = [{ count = 2, duration_s = 4, rate_per_s = 0.45 }]
"""
DELAYS = [{"delay_ms": delay_ms} for delay_ms in (0, 20, 80, 200)]
LOSSES = [{"delay_ms": 80, "loss_percent": percent} for percent in (1, 3)]
VIEWS, TIMER_VIEWS = 40, 100
_LARGEST_FETCH_BYTES = 240_000


def study(path: Path, networks: list[Any], speedup: float = 1, views: int = VIEWS) -> None:
    """The same views on each network."""
    flags: dict[str, Any] = {"policies": ["uniform"], "views": views, "warmup": 5, "speedup": speedup}
    frame = testbed.run(
        path,
        out=Path(tempfile.mkdtemp(dir=path.parent)),
        vary={"servers.network": networks},
        client="builtin",
        schedule="balanced",
        **flags,
    )
    for folder in map(Path, frame["dir"]):
        point, calibration = (
            json.loads((folder / name).read_text()) for name in ("point.json", "calibration.json")
        )
        streams = pd.read_csv(folder / "streams.csv")
        names = ("speedup", "valid", "failed_views", "measured_s", "replay_s", "simulated_s", "estimate_s")
        figures = {name: point[name] for name in names} | {
            "round_trips_ms": [round(1000 * fit["round_trip_s"], 1) for fit in calibration["servers"]],
            "handshakes_s": [fit["handshake_s"] for fit in calibration["servers"]],
            "shares_of_plan": (streams["achieved_mbps"] / streams["planned_mbps"]).round(3).tolist(),
        }
        print(point["vary"], figures, point["networks"], *point["warnings"], sep="\n  ", flush=True)


def slow_start(path: Path, rates_mbps: tuple[float, ...] = (0.5, 2, 6)) -> None:
    """What one fetch on a new connection takes, beyond its round trip and its bytes at the throttle."""
    deployment, system = Deployment.open(load_scenario(path)), testbed.load_system(path)
    plan, delayed = uniform_plan(system), {0: Conditions(delay_ms=80), 1: Conditions(delay_ms=200)}
    with deployment.exclusive(), open_edges(deployment) as edges:
        for rate_mbps in rates_mbps:
            throttle = replace(
                Throttle.of(deployment, plan, 1), planned_mbps=[[rate_mbps]] * 2, networks=delayed
            )
            install_plan(deployment, edges, system, plan, "plan", throttle)
            bytes_per_s = throttle.bytes_per_s()[0][0]
            size = min(round(bytes_per_s / 2), _LARGEST_FETCH_BYTES)
            (links,) = edges.ask("time_chunks", sizes=[size] * 3, single=True, seconds=0, least=1)
            for link in links:
                delay_s = delayed[link["server"]].delay_ms / 1000
                extra_s = median(run["times_s"][0] for run in link["runs"]) - delay_s - size / bytes_per_s
                print(
                    f"{rate_mbps} Mbit/s at {delay_s} s, {bytes_per_s * delay_s / 1000:.0f} kB in flight: "
                    f"slow start cost {extra_s:.3f} s, "
                    f"and the formula gives {slow_start_s(bytes_per_s, delay_s):.3f}",
                    flush=True,
                )


def timers(speedups: tuple[float, ...] = (1, 5, 20)) -> None:
    """With no delay, TCP mends a loss at once unless it needs a timer. So all that loss costs is timers."""
    with rig.scenario(SCENARIO + rig.NETNS) as path:
        testbed.deploy(path)
        for speedup in speedups:
            control = [{"loss_percent": 0}] if speedup > 1 else []
            study(path, [*control, {"loss_percent": 1}], speedup, TIMER_VIEWS)


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        guest_and_scenario(Path(folder), lambda network: network.resume(), SCENARIO) as (_, path),
    ):
        testbed.deploy(path)
        study(path, DELAYS + LOSSES)
        slow_start(path)
    timers()


if __name__ == "__main__":
    main()
