"""A small scenario, and ways to look at it once it is deployed."""

import http.client
import urllib.request
from pathlib import Path
from urllib.parse import urljoin

from testbed.hosts.agent import processes

ORIGIN = "\n[origin]\nrate_mbps = 200\nconnections = 4\n"
# What a shell, Jinja, Apache, ssh_config, sftp or a list of paths could each take for something else.
AWKWARD = """a b'c"d {{ 1+1 }}; rm $HOME `x` %d,#é:*"""


def scenario(servers=2, streams=2, duration_s=24, extra=""):
    return f"""
[code]
n = 2
k = 2

[playback]
segment_s = 4
startup_s = 4

[catalog]
bitrates_mbps = [1.0, 2.0]

[[catalog.videos]]
count = 2
duration_s = {duration_s}
rate_per_s = 0.01

[[servers]]
count = {servers}
rate_mbps = 400
streams = {streams}
{extra}"""


def get(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as response:
        return response.read()


def assert_plays(deployment, video=0, edge=0):
    """Fetch a whole video as a player would, and compare it with what was encoded."""

    def links(url):
        return [urljoin(url, line) for line in get(url).decode().splitlines() if not line.startswith("#")]

    [playlist] = links(f"{deployment.edge_url(edge)}/videos/{video}/master.m3u8")
    played = [get(url) for url in links(playlist)]
    qualities = range(len(deployment.scenario.catalog.bitrates_mbps))
    assert played
    assert played in [
        [deployment.content.segment(video, q, u) for u in range(len(played))] for q in qualities
    ]


def connect(deployment, server=0, stream=0):
    return http.client.HTTPConnection(*deployment.stream_address(server, 0, stream), timeout=60)


def ask(connection, path, **headers):
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read()


def folder_of(deployment, name):
    [host] = [host for host in deployment.hosts(name.partition("-")[0]) if host.name == name]
    return Path(deployment.remote(host).run(["pwd"]).decode().removesuffix("\n"))


def services(deployment):
    """The processes of each host's service."""
    hosts = [host for role in ("origin", "cache", "edge") for host in deployment.hosts(role)]
    return {host.name: processes.tagged(f"{folder_of(deployment, host.name).name}/service") for host in hosts}
