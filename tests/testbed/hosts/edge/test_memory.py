import asyncio
import socket
from contextlib import ExitStack
from http.client import HTTPResponse
from urllib.parse import urlsplit

import aiohttp
import pytest

from testbed.hosts.resources import allow_many_files
from tests.testbed.hosts.edge.viewer import Viewer, load, load_with, report, report_when, uris
from tests.testbed.machines import deployed

BUDGET_MB = 128
VIEWS = 20
SCENARIO = f"""
format = 1
code = {{ n = 3, k = 3 }}
playback = {{ segment_s = 4, startup_s = 4 }}
objective = {{ theta = 0 }}
catalog = {{ bitrates_mbps = [4], size_scale = 1, videos = [{{ duration_s = 80, rate_per_s = 0.01 }}] }}
servers = [{{ count = 3, rate_mbps = 4000, streams = 1 }}]
edges = {{ memory_mb = {BUDGET_MB} }}
"""


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    """Its video has ten segments of 4 MB."""
    scenario = SCENARIO.replace("segment_s = 4", "segment_s = 8")
    with deployed(tmp_path_factory.mktemp("memory"), scenario) as deployment:
        yield deployment


def test_readers_that_never_read_stay_within_the_budget_and_others_play_on(deployment):
    load(deployment, 1)
    address = urlsplit(deployment.edge_url(0))
    with ExitStack() as stack:
        readers = [
            stack.enter_context(socket.create_connection((address.hostname, address.port)))
            for _ in range(200)
        ]
        for seed, reader in enumerate(readers):
            reader.sendall(f"GET /views/0-a-{seed}-{seed}/0/0.ts HTTP/1.1\r\nHost: edge\r\n\r\n".encode())
        for reader in readers:
            reader.recv(1, socket.MSG_PEEK)
        viewer = Viewer(deployment).start()
        assert viewer.watch() == viewer.originals(deployment)
        peak_mb = report(deployment)["peak_memory_mb"]
        late = HTTPResponse(readers[-1])
        late.begin()
        assert late.read() == viewer.originals(deployment)[0]
    print(f"a peak of {peak_mb:.0f} MB")
    assert peak_mb < BUDGET_MB
    report_when(deployment, lambda now: now["chunk_memory_bytes"] == 0 and now["open_files"] < 50)


def test_views_behind_one_slow_stream_stay_within_the_budget(deployment):
    def one_slow_stream(plan):
        plan.stream_weights[2] = 0.01

    load(deployment, 1, change=one_slow_stream)
    viewers = [Viewer(deployment).start(seed=seed) for seed in range(VIEWS)]
    waiting = report_when(deployment, lambda now: all(s["chunks"] == VIEWS * 10 for s in now["streams"][:2]))
    assert viewers[0].watch() == viewers[0].originals(deployment)
    assert viewers[1].watch() == viewers[1].originals(deployment)
    print(
        f"{waiting['spooled_bytes'] / 1e6:.0f} MB spooled, and a peak of {waiting['peak_memory_mb']:.0f} MB"
    )
    assert waiting["spooled_bytes"] > 3 * BUDGET_MB * 1e6
    assert waiting["peak_memory_mb"] < BUDGET_MB


async def adaptive_crowd(url, views, segments):
    """All ask for each segment before any goes on, so that all are open at once. Gives the bytes received."""
    round_done = asyncio.Barrier(views)

    async def watch(seed):
        async with aiohttp.ClientSession(url, raise_for_status=True) as session:

            async def get(path):
                async with session.get(path) as response:
                    return await response.read()

            (media,) = uris(await get(f"/videos/0/adaptive.m3u8?seed={seed}"))
            received = 0
            for segment in range(segments):
                await round_done.wait()
                received += len(await get(media.replace("media.m3u8", f"{segment}.ts?CMCD=dl%3D4000")))
            return received

    return await asyncio.gather(*map(watch, range(views)))


@pytest.mark.slow
def test_two_thousand_adaptive_views_stay_within_the_budget_even_when_fetched_ahead(tmp_path):
    allow_many_files()
    scenario = SCENARIO.replace("size_scale = 1", "size_scale = 0.02").replace(
        "duration_s = 80", "duration_s = 20"
    )
    with deployed(tmp_path, scenario) as deployment:
        for fetch_ahead in (0, 2):
            load_with(deployment, 2, "deadline", fetch_ahead=fetch_ahead)
            received = asyncio.run(adaptive_crowd(deployment.edge_url(0), 2000, 5))
            edge = report(deployment)
            print(f"{fetch_ahead} ahead: a peak of {edge['peak_memory_mb']:.0f} MB")
            assert set(received) == {5 * len(deployment.content.segment(0, 0, 0))}
            assert edge["most_views_open"] == edge["views_completed"] == 2000
            assert edge["peak_memory_mb"] < BUDGET_MB
