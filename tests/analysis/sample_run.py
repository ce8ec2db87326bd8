"""Run folders for tests of the report. Their "measurements" are the simulator's, with a little noise."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.statistics.stalls import view_stalls
from analysis.statistics.steady_state import long_run_figures
from analysis.statistics.summary import summarise
from optimizer.inputs.files import write_json
from optimizer.model.plan import uniform_plan
from optimizer.model.system import System
from optimizer.schedule import poisson_schedule
from optimizer.short_run.reference import LongRunCase
from optimizer.simulation.long_run import replay

VIDEOS = ["<script>alert(1)</script>", "=1+1", "$x^2$ 映画"]


def small_system(rate_per_s=0.1, segments=8):
    """Three videos on a (3,2) code. Under the uniform plan, the load is 0.7 at the default rate."""
    return System(
        k=2,
        segment_s=2.0,
        startup_s=2.0,
        theta=0.01,
        bitrates_mbps=np.array([1.0, 3.0]),
        rates_per_s=np.full(3, rate_per_s),
        lengths=np.full(3, segments),
        placement=np.tile(np.arange(3), (3, 2, 1)),
        link_mbps=np.full(3, 0.4 * segments / 0.7),
        streams=np.ones(3, dtype=int),
        latency_s=np.zeros(3),
        overhead_s_per_mbit=np.zeros(3),
        random_share=np.zeros(3),
    )


def write_run(folder, *points, scenario=""):
    """Each point is a dict of what differs from a plain valid one. `scenario` is their TOML."""
    folder.mkdir(exist_ok=True, parents=True)
    run = {
        "format": 1,
        "command": "testbed run -s '<b>&.toml' --lambda 0.1",
        "created": "2025-01-31T14:05:09+00:00",
        "scenario": "<b>&.toml",
        "provider": "local",
        "client": "builtin",
        "speedup": 20,
        "size_scale": 0.016,
        "views": 60,
        "seed": 1,
        "startup_s": 2,
        "segment_s": 2,
        "bitrates_mbps": [1, 3],
        "videos": VIDEOS,
    }
    write_json(folder / "run.json", run)
    for number, changes in enumerate(points):
        _write_point(folder / f"point-{number}", **{"lambda": 0.1, "routing": "plan", **changes})
        (folder / f"point-{number}" / "scenario.toml").write_text(
            f"# </pre>{VIDEOS[0]}\nformat = 1\n{scenario}"
        )
    return folder


def _write_point(folder, simulated_faults=(), faster=1, late_s=0.02, views=60, long_run=False, **changes):
    """The links are `faster` than usual, and segments are measured `late_s` after the replay has them."""
    system = small_system(changes["lambda"])
    system = replace(system, link_mbps=faster * system.link_mbps)
    schedule = poisson_schedule(system, views, seed=changes.get("seed", 1))
    views, segments = _play(system, schedule, changes["routing"], simulated_faults, late_s)
    summary = summarise(views)
    if long_run:
        case = LongRunCase(system, uniform_plan(system), changes["routing"])
        figures = long_run_figures(case, schedule, views, seed=1)
        views, summary = figures.views, summary | figures.fields
    estimate = summary.get("simulated_s", summary["measured_s"])
    point = {
        "format": 1,
        "policy": "uniform",
        **summary,
        "estimate_s": estimate,
        "bound_s": estimate and 4 * estimate,
        "paper_bound_s": estimate and 9 * estimate,
        "max_load": 7 * changes["lambda"],
        "capacity_mbps": 2 / (7 * changes["lambda"]),
        "valid": True,
        "warnings": [],
        "speedup": 20,
        "faults": [],
        "checks": {"edge_cpu": 0.25},
        **changes,
    }
    folder.mkdir()
    views.to_csv(folder / "views.csv", index=False)
    segments.to_csv(folder / "segments.csv", index=False)
    _write_links(folder, system)
    write_json(folder / "point.json", point)
    write_json(folder / "plan.json", {"format": 1})
    write_json(folder / "versions.json", {"Apache": "2.4 </dd>"})


def _play(system, schedule, routing, faults, late_s):
    played = replay(system, uniform_plan(system), schedule, routing, faults)
    measured = np.flatnonzero(schedule.measured)
    done = np.array([played.done_s(view) for view in measured]) + late_s
    view, segment = np.indices(done.shape).reshape(2, -1)
    segments = pd.DataFrame({"view": measured[view], "segment": segment, "done_s": done.ravel()})
    segments = segments.dropna().assign(duration_s=system.segment_s)
    views = pd.DataFrame(
        {
            "video": schedule.video,
            "quality": played.quality,
            "bitrate_mbps": system.bitrates_mbps[played.quality],
            "start_s": schedule.start_s,
            "failed": played.failed,
            "replay_s": played.stall_s,
        }
    ).iloc[measured]
    stalls = view_stalls(segments, system.startup_s).reindex(views.index[~views["failed"]])
    return views.join(stalls).reset_index(names="view"), segments


def _write_links(folder, system):
    rate = system.link_mbps[0]
    streams = {"edge": 0, "server": range(3), "stream": 0, "planned_mbps": rate, "planned_load": 0.7}
    measured = {
        "achieved_mbps": [rate, 0.9 * rate, None],
        "measured_load": [0.68, 0.75, 0],
        "shaped_by": "edge",
    }
    pd.DataFrame(streams | measured).to_csv(folder / "streams.csv", index=False)
    samples = [{"chunk_mbit": size, "time_s": size / rate} for size in (1, 2, 3)]
    fit = {"planned_mbps": rate, "rate_mbps": rate, "latency_s": 0.0, "r_squared": 1.0, "samples": samples}
    servers = [{"server": server, **fit} for server in range(3)]
    write_json(folder / "calibration.json", {"format": 1, "servers": servers})
