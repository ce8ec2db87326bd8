"""Folders of the kinds of result that tests/analysis/sample_run.py does not make."""

import numpy as np
import pandas as pd

import testbed
from analysis.runs import study
from analysis.runs.capacity import save_capacity
from analysis.statistics.summary import experience_fields, summarise
from optimizer.inputs.files import write_json
from tests.analysis.sample_run import write_run

PLAYERS = """
format = 1
code = { n = 3, k = 2 }
playback = { segment_s = 4, startup_s = 1 }
servers = [{ count = 3, rate_mbps = 100, streams = 1 }]
catalog = { bitrates_mbps = [1, 2, 4], videos = [{ duration_s = 60, rate_per_s = 0.1 }] }
viewers = [
    { name = "slow", share = 0.5, rule = "throughput", link = 1.5 },
    { name = "fast", share = 0.5, rule = "throughput", link = 9 },
]
"""


def write_players(home):
    """A simulated run. Only the slow group's link differs between its two points."""
    home.mkdir(exist_ok=True)
    (home / "testbed.toml").write_text(PLAYERS)
    flags = {"policies": ["uniform"], "views": 240, "vary": {"viewers.0.link": [1.5, 3]}}
    testbed.run(home / "testbed.toml", simulate_only=True, out=home / "run", **flags)
    return home / "run"


def write_series(folder, count):
    """So many series at one λ, with names that are long and differ only at their ends."""
    servers = [{"count": 1, "rate_mbps": 10 + number, "streams": 4} for number in range(5)]
    points = [
        {
            "policy": ("optimized", "uniform")[number % 2],
            "vary": {
                "servers": [*servers, {"rate_mbps": number // 6}],
                "servers.0.network.trace": f"/data/traces/from/the/long/train/ride/{number // 2 % 3}.txt",
            },
            "faster": 1 + 0.03 * number,
        }
        for number in range(count)
    ]
    return write_run(folder, *points)


def write_load_test(folder, crowds=(50, 100, 200), carries=100, **changes):
    """A server that stalls and fails its viewers once they are more than it `carries`."""
    folder.mkdir(exist_ok=True)
    write_json(folder / "run.json", {"format": 1, "kind": "load-test", "command": "testbed load-test URL"})
    for viewers in crowds:
        random, over = np.random.default_rng(viewers), max(viewers / carries - 1, 0)
        rebuffer_s, mbps = over * random.exponential(8, viewers), 3 - over * random.uniform(0, 2, viewers)
        views = pd.DataFrame({"view": range(viewers), "video": 0, "start_s": np.linspace(0, 10, viewers)})
        views = views.assign(
            failed=random.random(viewers) < 0.05 * over, cut_short=True, played_s=50 - rebuffer_s / 9
        )
        views = views.assign(
            stall_s=rebuffer_s, stalls=np.sign(rebuffer_s), rebuffer_s=rebuffer_s, switches=1
        )
        views = views.assign(startup_delay_s=0.2 + over, bitrate_mbps=mbps, qoe=mbps - rebuffer_s / 5)
        crowd = np.minimum(np.arange(60) / 10, 1) * viewers
        excess = np.maximum(crowd - carries, 0)
        timeline = pd.DataFrame({"time_s": range(60), "viewers": crowd, "starting": 0, "stalled": excess / 4})
        timeline = timeline.assign(bitrate_mbps=3 - excess / carries, traffic_mbps=3 * (crowd - excess))
        (point := folder / f"viewers-{viewers}").mkdir()
        views.to_csv(point / "views.csv", index=False)
        timeline.assign(errors=random.poisson(excess / 50)).to_csv(point / "timeline.csv", index=False)
        fields = dict.fromkeys(("lambda", "policy", "routing")) | summarise(views) | experience_fields(views)
        fields |= {"viewers": viewers, "rule": "throughput", "seed": 1, "valid": True, "warnings": []}
        fields |= {"traffic_mbps": 3.0 * min(viewers, carries), "errors": {"HTTP 503": int(30 * over)}}
        write_json(point / "point.json", {"format": 1, **fields, **changes})
    return folder


def design(holds, fails, **changes):
    """One row of a capacity search for λ."""
    trials = [
        {"load": load, "basis": "simulated", "meets": load <= holds, "limited_by": None, "views": 5000}
        | {"figures": {"stall": 0.49 * (load / holds) ** 3}, "ci95": {"stall": None}, "point": None}
        for load in (holds / 2, holds, fails or holds / 4)
    ]
    return {
        "axis": "lambda",
        "requirements": ["stall<0.5"],
        "holds": holds,
        "fails": fails,
        "trials": trials,
        "limited_by": fails and "stall",
        "policy": "optimized",
        "routing": "plan",
        "vary": {},
        "storage_ratio": 1.5,
        "mean_bitrate_mbps": 2.0,
        "confirmed": None,
        "warnings": [],
        **changes,
    }


def write_capacity(folder, count):
    designs = [design(0.2 + k / 20, 0.21 + k / 20, vary={"code.k": k}) for k in range(1, count + 1)]
    save_capacity(folder, designs, "testbed capacity --require 'stall<0.5'")
    return folder


def make_study(qoe, warnings=()):
    """From each rule's QoE on each trace."""
    rows = [
        {"rule": rule, "trace": f"trace {trace}", "qoe": value, "rebuffer_s": 9.0 * max(2 - value, 0)}
        for rule, values in qoe.items()
        for trace, value in enumerate(values)
    ]
    plays = pd.DataFrame(rows).assign(startup_delay_s=0.5, switches=12, trace_s=300.0, trace_mbps=3.0)
    plays["mean_bitrate_mbps"] = plays["qoe"].clip(lower=0.3)
    flags = {"--link": "traces", "--rule": ",".join(qoe), "--buffer-s": 30}
    return study.Study(
        "2026-01-02T03:04", "1", flags, [0.3, 4.3], 200.0, list(warnings), plays.to_dict("list")
    )


def write_study(home):
    draw, rules = (
        np.random.default_rng(0),
        ["my_long_module_name:AndItsLongRule", "bola", "mpc", "throughput"],
    )
    links = draw.normal(2, 1, 200)
    qoe = {rule: links + draw.normal(-0.2 * place, 0.2, 200) for place, rule in enumerate(rules)}
    study.write_study(home, make_study(qoe))
    return home
