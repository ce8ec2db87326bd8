"""A player in a few lines, and a look inside the edge."""

import subprocess
import time
from http.client import HTTPConnection
from urllib.parse import urlsplit

from optimizer.model.plan import uniform_plan
from testbed.content.system import build_system
from testbed.deployment.edges import open_edges
from testbed.deployment.enforcing import Throttle, install_plan
from tests.testbed.machines import deployed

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


def deployed_clip(folder, clip_s, segment_s):
    inputs = ["-f", "lavfi", "-i", "testsrc2=size=320x180:rate=25", "-f", "lavfi", "-i", "sine"]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, "-t", str(clip_s), folder / "clip.mp4"], check=True)
    return deployed(folder, SCENARIO.replace("segment_s = 1", f"segment_s = {segment_s}"))


class Viewer:
    def __init__(self, deployment):
        self.connection = HTTPConnection(urlsplit(deployment.edge_url(0)).netloc, timeout=60)

    def request(self, path, method="GET"):
        self.connection.request(method, path)
        response = self.connection.getresponse()
        return response.status, response.read()

    def get(self, path):
        status, body = self.request(path)
        assert status == 200, body
        return body

    def start(self, video=0, seed=1):
        self.video = video
        media = uris(self.get(f"/videos/{video}/master.m3u8?seed={seed}"))[0]
        folder = media.rpartition("/")[0]
        self.quality = int(folder.split("-")[1])
        self.segments = [f"{folder}/{uri}" for uri in uris(self.get(media))]
        return self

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


def report(deployment):
    with open_edges(deployment) as edges:
        return edges.ask("report")[0]


def report_when(deployment, condition):
    deadline = time.monotonic() + 60
    while not condition(latest := report(deployment)):
        assert time.monotonic() < deadline, latest
        time.sleep(0.1)
    return latest
