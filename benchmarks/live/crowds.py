"""Many views at once, what a segment costs the edge and each client, and the edge's footprint over time."""

from pathlib import Path

import pandas as pd

from benchmarks import rig
from optimizer.model.plan import uniform_plan
from optimizer.model.planfile import save_plan
from optimizer.schedule import poisson_schedule
from optimizer.simulation.long_run import replay
from testbed.content.system import build_system
from testbed.deployment import Deployment, deploy
from testbed.deployment.edges import open_edges
from testbed.deployment.enforcing import install_plan
from testbed.deployment.shaping import Throttle
from testbed.experiment.point.clients import ready_clients
from testbed.experiment.point.runner import crowd_at_edges
from testbed.scenario import load_scenario

# The links serve 26 views a second, so a crowd that comes much faster is nearly all in progress at once.
SCENARIO = """
code = { n = 5, k = 3 }
playback = { segment_s = 8, startup_s = 8 }
servers = [{ count = 5, rate_mbps = 1250, streams = 1 }]
catalog = { bitrates_mbps = [1.5], videos = [{ count = 4, duration_s = 160, rate_per_s = 4 }] }
"""
CROWDS = {"jmeter": (620, 4), "builtin": (5500, 12)}  # views, and the seconds in which they come
BATCHES, BATCH_VIEWS, SPEEDUP = 5, 2000, 8


def crowd(path: Path, client: str) -> None:
    views, seconds = CROWDS[client]
    starts = pd.DataFrame({"start_s": [view * seconds / views for view in range(views)]})
    starts.to_csv(path.with_name("crowd.csv"), index=False)
    (point,) = rig.command(path, f"run --plan plan.json --arrivals crowd.csv --client {client}")
    rig.show(f"a crowd with {client}", point)
    print(f"  the edge's peak memory: {point['checks']['edge_peak_memory_mb']:.0f} MB")


def footprint(deployment: Deployment, client: str) -> None:
    """One plan stays in force throughout, so nothing that the edge keeps is reset."""
    system = build_system(deployment.scenario)
    plan = uniform_plan(system)
    segments = BATCH_VIEWS * int(system.lengths[0])
    with open_edges(deployment) as edges:
        install_plan(deployment, edges, system, plan, "plan", Throttle.of(deployment, plan, SPEEDUP))
        for batch in range(BATCHES if client == "builtin" else 1):
            schedule = poisson_schedule(system, BATCH_VIEWS, seed=batch, warmup=0)
            crowd = crowd_at_edges(deployment, schedule, replay(system, plan, schedule))
            with ready_clients(deployment, client, crowd, SPEEDUP) as clients:
                edges.ask("start")
                clients.play(lambda _: None)
                (played,) = clients.collect(deployment.scenario.path.parent)
            (edge,) = edges.ask("report")
            print(
                f"{client}, after {edge['views_completed']:,} views: "
                f"the edge holds {edge['memory_mb']:.1f} MB and {edge['open_files']} files; "
                f"a segment costs it {edge['cpu_s'] / segments * 1e6:.0f} us "
                f"of CPU, and the client {played.cpu_s / segments * 1e6:.0f} us",
                flush=True,
            )


def main() -> None:
    with rig.scenario(SCENARIO) as path:
        deployment = deploy(load_scenario(path))
        save_plan(uniform_plan(build_system(deployment.scenario)), path.with_name("plan.json"))
        for client in ("builtin", "jmeter"):
            footprint(deployment, client)
        for client in CROWDS:
            crowd(path, client)
    print("Targets: 500 at once with jmeter and 5,000 with builtin, none failed; memory and files flat.")


if __name__ == "__main__":
    main()
