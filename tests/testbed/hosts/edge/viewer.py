"""A player in a few lines, and a look inside the edge."""

import json
import subprocess
import time
from contextlib import contextmanager
from dataclasses import replace
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np

from optimizer.model.plan import uniform_plan
from optimizer.simulation.event_loop import routing_table
from testbed.content.system import build_system
from testbed.deployment.edges import open_edges
from testbed.deployment.enforcing import install_plan
from testbed.deployment.shaping import Throttle
from tests.testbed.machines import deployed

ROUTINGS = ["plan", "least-work", "deadline"]
SCENARIO = """
format = 1
code = { n = 5, k = 3 }
playback = { segment_s = 1, startup_s = 1 }
objective = { theta = 0.5 }
servers = [{ count = 5, rate_mbps = 5, streams = 1 }]

[catalog]
bitrates_mbps = [0.2, 0.4]
videos = [{ name = "<script>alert(1)</script>", source = "clip.mp4", rate_per_s = 0.1 }]
"""


def deployed_clip(folder, clip_s, segment_s, bitrates_mbps="[0.2, 0.4]"):
    inputs = ["-f", "lavfi", "-i", "testsrc2=size=320x180:rate=25", "-f", "lavfi", "-i", "sine"]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, "-t", str(clip_s), folder / "clip.mp4"], check=True)
    scenario = SCENARIO.replace("segment_s = 1", f"segment_s = {segment_s}")
    return deployed(folder, scenario.replace("[0.2, 0.4]", bitrates_mbps))


class Viewer:
    def __init__(self, deployment):
        self.connection = HTTPConnection(urlsplit(deployment.edge_url(0)).netloc, timeout=60)

    def request(self, path, method="GET", headers=None):
        self.connection.request(method, path, headers=headers or {})
        response = self.connection.getresponse()
        self.headers = response.headers
        return response.status, response.read()

    def get(self, path, headers=None):
        status, body = self.request(path, headers=headers)
        assert status == 200, body
        return body

    def start(self, video=0, seed=1):
        self.video = video
        media = uris(self.get(f"/videos/{video}/master.m3u8?seed={'' if seed is None else seed}"))[0]
        self.folder = folder = media.rpartition("/")[0]
        self.quality = int(folder.split("-")[1])
        self.segments = [f"{folder}/{uri}" for uri in uris(self.get(media))]
        return self

    def start_adaptive(self, seed=1):
        """`variants` then has the segments' paths, by quality."""
        self.variants = []
        for media in uris(self.get(f"/videos/0/adaptive.m3u8?seed={seed}")):
            self.folder = media.rpartition("/")[0]
            self.variants.append([f"{self.folder}/{uri}" for uri in uris(self.get(media))])
        return self

    def record(self):
        return json.loads(self.get(f"{self.folder}/view.json"))

    def watch(self):
        return [self.get(path) for path in self.segments]

    def originals(self, deployment):
        return [deployment.content.segment(self.video, self.quality, n) for n in range(len(self.segments))]


def uris(playlist):
    return [line for line in playlist.decode().splitlines() if line and not line.startswith("#")]


def load(deployment, speedup, routing="plan", change=lambda plan: None):
    """Put the uniform plan, or a change to it, into force."""
    system = build_system(deployment.scenario)
    plan = uniform_plan(system)
    change(plan)
    with open_edges(deployment) as edges:
        install_plan(deployment, edges, system, plan, routing, Throttle.of(deployment, plan, speedup))


def load_with(deployment, speedup, routing="plan", round_trip_s=0.0, **order):
    """The uniform plan with more in the `load` order, on a deployment whose streams the edge paces."""
    system = build_system(deployment.scenario)
    system = replace(system, round_trip_s=np.full(system.servers, round_trip_s))
    plan = uniform_plan(system)
    order |= {"label": "", "routing": routing, "rule_files": {}, "speedup": speedup}
    order |= {"bytes_per_s": Throttle.of(deployment, plan, speedup).bytes_per_s()}
    ask(
        deployment,
        "load",
        table=routing_table(system, plan).to_json(),
        paced=[True] * system.servers,
        **order,
    )
    return system, plan


@contextmanager
def stopped(deployment, *servers):
    try:
        for server in servers:
            deployment.stop_cache(server)
        yield
    finally:
        for server in servers:
            deployment.start_cache(server)


def ask(deployment, verb, **arguments):
    with open_edges(deployment) as edges:
        return edges.ask(verb, **arguments)[0]


def report(deployment):
    return ask(deployment, "report")


def report_when(deployment, condition):
    deadline = time.monotonic() + 60
    while not condition(latest := report(deployment)):
        assert time.monotonic() < deadline, latest
        time.sleep(0.1)
    return latest
