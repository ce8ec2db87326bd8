"""Each routing on real sockets and in a long simulation, with `plan` routing as the baseline."""

from dataclasses import replace

import numpy as np

from benchmarks import rig
from benchmarks.offline.simulator import CASES
from optimizer import make_plan, save_plan, simulate, uniform_plan
from optimizer.model.capacity import capacity_mbps
from testbed import load_system

SIMULATED_VIEWS = {"plan": 1_000_000, "least-work": 50_000, "deadline": 10_000}


def main() -> None:
    with rig.scenario((CASES / "clean-links.toml").read_text()) as path:
        system = load_system(path)
        plan = replace(uniform_plan(system), policy="top-quality")
        plan.server_access[:] = system.k * system.link_mbps / system.link_mbps.sum()
        plan.stream_weights[:] = plan.stream_choice[:] = np.eye(system.streams.max())[0]
        plan.quality_choice[:] = np.eye(system.qualities)[-1]
        save_plan(plan, path.with_name("plan.json"))
        rig.command(path, "deploy")
        for routing, views in SIMULATED_VIEWS.items():
            (point,) = rig.command(path, f"run --plan plan.json --routing {routing} --views 500 --speedup 15")
            rig.show(routing, point)
            print(f"  {simulate(system, plan, views, routing).msd_s:.3f} s over {views:,} simulated views")
    print("Targets: deadline under a twentieth of plan, and each within 10% or 0.2 s of its replay.")

    longer = replace(
        system,
        bitrates_mbps=np.append(system.bitrates_mbps, 7),
        placement=system.placement[:, :1].repeat(system.qualities + 1, axis=1),
    )
    for routing in ("plan", "deadline"):
        found = simulate(longer, make_plan(longer, max_stall_s=0.5, routing=routing), 20_000, routing, seed=1)
        print(
            f"--max-stall 0.5 under {routing}: {found.mean_bitrate_mbps:.2f} Mbit/s, where the links' limit "
            f"is {capacity_mbps(longer):.2f}; simulated stall {found.msd_s:.3f} s"
        )
    print("Target: at least 90% of the limit under deadline.")


if __name__ == "__main__":
    main()
