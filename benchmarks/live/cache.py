"""Varnish and nginx beside the model's LRU cache: by size, in real time, and under a flash crowd.

`python -m benchmarks.live.cache docs/guides/cache.svg` also draws the guide's figure.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks import rig
from optimizer import make_plan, simulate
from optimizer.analytic.hit_ratio import estimate_hit_ratio
from optimizer.model.system import Proxy
from testbed import load_system

SCENARIO = """
code = { n = 3, k = 2 }
playback = { segment_s = 4, startup_s = 1 }
servers = [{ count = 4, rate_mbps = 12, streams = 1 }]
catalog = { bitrates_mbps = [2], zipf = 0.9, videos = [{ count = 200, duration_s = 24, rate_per_s = 0.006 }] }
proxy = { kind = "varnish", size_mb = 60 }
"""
CATALOG_MB, LINKS_MBPS = 1200, 48
CROWD = 40
Points = list[dict[str, Any]]


def run(path: Path, flags: str) -> Points:
    points = rig.command(path, f"run --client builtin {flags}")
    for point in points:
        rig.show(f"{point['vary']} at speed-up {point['speedup']:g}", point)
        names = ("hit_ratio", "replay_hit_ratio", "estimate_hit_ratio", "backend_mbps")
        print(" ", ", ".join(f"{name} {point[name]:.3f}" for name in names if point[name] is not None))
    return points


def by_size(path: Path, kind: str) -> Points:
    return run(path, f"--vary proxy.kind={kind} --vary proxy.size_mb=60,240,600 --views 300 --speedup 12")


def che_against_simulation(path: Path) -> None:
    for size_mb in (60, 240, 600):
        system = replace(load_system(path), proxy=Proxy(8 * size_mb))
        plan = make_plan(system)
        che, simulated = estimate_hit_ratio(system, plan), simulate(system, plan, 30_000).hit_ratio
        print(
            f"{size_mb} MB: Che's hit ratio is {che:.3f}, and that of 30,000 simulated views {simulated:.3f}"
        )
    print("Target: within 0.02.")


def in_real_time(path: Path) -> None:
    run(path, "--vary proxy.kind=nginx --vary proxy.size_mb=240 --views 170 --warmup 10 --speedup 1")


def flash_crowd(path: Path) -> None:
    rows = "".join(f"{viewer / 20},0\n" for viewer in range(CROWD))
    path.with_name("crowd.csv").write_text(f"start_s,video\n{rows}")
    vary = "--vary proxy.start=cold --vary proxy.kind=varnish,nginx --vary proxy.collapse=true,false"
    run(path, f"{vary} --arrivals crowd.csv --lambda 0.001 --speedup 4")


def draw(by_kind: dict[str, Points], path: Path) -> None:
    import matplotlib as mpl
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3), layout="constrained")
    stall, traffic = figure.subplots(1, 2)
    for (name, points), marker in zip(by_kind.items(), "os", strict=True):
        shares = [100 * point["vary"]["proxy.size_mb"] / CATALOG_MB for point in points]
        stall.plot(
            shares, [point["measured_s"] for point in points], marker=marker, label=f"{name}, measured"
        )
        traffic.plot(shares, [point["backend_mbps"] for point in points], marker=marker)
    exact = by_kind["Varnish"]
    asked_mbps = exact[0]["backend_mbps"] / (1 - exact[0]["byte_hit_ratio"])
    stall.plot(shares, [point["replay_s"] for point in exact], "k:", label="LRU, replayed")
    traffic.plot(shares, [asked_mbps * (1 - point["replay_hit_ratio"]) for point in exact], "k:")
    for mbps, words in ((asked_mbps, "viewers ask for"), (LINKS_MBPS, "storage servers can give")):
        traffic.axhline(mbps, color="grey", linewidth=0.8)
        traffic.annotate(words, (shares[-1], mbps), ha="right", va="bottom", color="dimgrey")
    for axes, label in ((stall, "mean stall (s)"), (traffic, "back-end traffic (Mbit/s)")):
        axes.set(xlabel="cache size (% of the catalog)", ylabel=label, xticks=shares)
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    stall.legend(frameon=False)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cache"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)


def main() -> None:
    with rig.scenario(SCENARIO) as path:
        rig.command(path, "deploy")
        by_kind = {"Varnish": by_size(path, "varnish"), "nginx": by_size(path, "nginx")}
        print("Targets: Varnish's hit ratio within 0.03 of the replay's, and its stall within 10% or 0.2 s.")
        che_against_simulation(path)
        in_real_time(path)
        flash_crowd(path)
    for figure in sys.argv[1:]:
        draw(by_kind, Path(figure))


if __name__ == "__main__":
    main()
