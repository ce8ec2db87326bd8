"""Scenarios and plans for tests that run real points."""

import json
import os
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest

from optimizer.model.plan import uniform_plan
from optimizer.model.planfile import save_plan
from testbed import load_system, run
from testbed.hosts.agent import processes
from tests.support import COMMAND, cli_json

# How far a measured mean stall may be from its replay. The README promises this, and a test holds it to that.
REPLAY_SHARE, REPLAY_SECONDS = 0.05, 0.1

# clean-links.toml with videos a fifth as long, so that 400 views pass in half a minute at speed-up 10.
SHORT_LINKS = """
format = 1
code = { n = 5, k = 3 }
playback = { segment_s = 8, startup_s = 1 }
objective = { theta = 0.01 }
servers = [{ count = 2, rate_mbps = 500, streams = 2 }, { count = 3, rate_mbps = 300, streams = 2 }]
catalog = { bitrates_mbps = [1.5, 2.75, 4.8], videos = [{ count = 4, duration_s = 176, rate_per_s = 0.3 }] }
"""

# Under the uniform plan its load is 0.6, and a point of twenty views takes a few seconds.
TINY = """
format = 1
code = { n = 3, k = 2 }
playback = { segment_s = 2, startup_s = 1 }
servers = [{ count = 3, rate_mbps = 4, streams = 1 }]
catalog = { bitrates_mbps = [1, 2], videos = [{ count = 2, duration_s = 8, rate_per_s = 0.3 }] }
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def write_top_quality_plan(scenario_path, load):
    """One live stream per server, q in proportion to rate, the top quality. Gives it and this load's λ."""
    system = load_system(scenario_path)
    plan = replace(uniform_plan(system), policy="top-quality")
    plan.server_access[:] = system.k * system.link_mbps / system.link_mbps.sum()
    plan.stream_weights[:] = plan.stream_choice[:] = np.eye(system.streams.max())[0]
    plan.quality_choice[:] = np.eye(system.qualities)[-1]
    path = scenario_path.with_name("top-quality.json")
    save_plan(plan, path)
    mbit_per_request = system.lengths.sum() * system.k * system.chunk_mbit[-1]
    return path, round(float(load * system.edges * system.link_mbps.sum() / mbit_per_request), 5)


def run_points(scenario_path, cwd, flags, *more):
    return cli_json("run", "-s", scenario_path, *flags.split(), *more, cwd=cwd)


def simulate(**flags):
    return run(**{"simulate_only": True, "views": 30, "policies": "uniform", "out": "run"} | flags)


def start(deployment, cwd, flags):
    command = [COMMAND, "run", "-s", deployment.scenario.path, *flags.split()]
    return subprocess.Popen(command, cwd=cwd, stderr=subprocess.PIPE, text=True, start_new_session=True)


def clients_of(deployment):
    (client,) = deployment.folder.glob("hosts/*client-0")
    return processes.matching(lambda pid: os.readlink(f"/proc/{pid}/cwd") == f"{client}/point")


def assert_matches_replay(point, share=REPLAY_SHARE, seconds=REPLAY_SECONDS):
    print(json.dumps({key: point[key] for key in ("routing", "views", "measured_s", "replay_s", "max_load")}))
    assert point["valid"], point["warnings"]
    assert point["failed_views"] == 0
    assert point["measured_s"] == pytest.approx(point["replay_s"], rel=share, abs=seconds)
