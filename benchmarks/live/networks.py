"""The study of docs/networks.md: delay and loss through netem in an emulated guest, beside the replay.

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
from optimizer import uniform_plan
from testbed.deployment import Deployment
from testbed.deployment.edges import open_edges
from testbed.deployment.enforcing import Throttle, install_plan
from testbed.deployment.networks import Conditions
from testbed.network.slow_start import slow_start_s
from testbed.scenario import load_scenario
from tests.testbed.deployment.real_hosts.test_netem import SCENARIO
from tests.testbed.deployment.real_hosts.test_real_guest import guest_and_scenario

DELAYS = [{"delay_ms": delay_ms} for delay_ms in (0, 20, 80, 200)]
LOSSES = [{"delay_ms": 80, "loss_percent": percent} for percent in (1, 3)]
VIEWS = 20
_LARGEST_FETCH_BYTES = 240_000


def study(path: Path, networks: list[Any], speedup: float = 1, views: int = VIEWS) -> None:
    """The same views on each network."""
    flags: dict[str, Any] = {"policies": ["uniform"], "views": views, "warmup": 0, "speedup": speedup}
    frame = testbed.run(
        path,
        out=Path(tempfile.mkdtemp(dir=path.parent)),
        vary={"servers.network": networks},
        client="builtin",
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


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        guest_and_scenario(Path(folder), lambda network: network.resume(), SCENARIO) as (_, path),
    ):
        testbed.deploy(path)
        study(path, DELAYS + LOSSES)
        study(path, LOSSES[1:], speedup=4)
        slow_start(path)


if __name__ == "__main__":
    main()
