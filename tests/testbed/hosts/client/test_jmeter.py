"""A real JMeter against servers that make its sampler hang, which our edge can't be made to do."""

import asyncio
import csv
from contextlib import suppress

import pytest
from aiohttp import web

from testbed.deployment.shipping import jmeter
from testbed.hosts.agent.host import jmeter_command
from testbed.hosts.client import jmeter as client_module
from testbed.hosts.client.jmeter import Deadlines
from testbed.hosts.client.job import RESULTS, Job, Order, Starter
from testbed.paths import bundled
from testbed.scenario.tables import Clients
from tests.testbed.hls_plugin import PLUGIN, needs_plugin


async def trickle(request):
    if request.path.endswith("master.m3u8"):
        return web.Response(text=f"#EXTM3U\n/views/{request.path.split('/')[2]}/media.m3u8\n")
    if request.path != "/views/0/1.ts":
        return web.Response(text="#EXTM3U\n0.ts\n1.ts\n")
    response = web.StreamResponse()
    await response.prepare(request)
    with suppress(ConnectionError):
        for _ in range(600):  # often enough that no request times out
            await response.write(b"x")
            await asyncio.sleep(0.1)
    return response


async def short_default_audio(request):
    audio = '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",DEFAULT=YES,URI="a.m3u8"'
    if request.path.endswith("master.m3u8"):
        return web.Response(text=f'#EXTM3U\n{audio}\n#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO="a"\nv.m3u8\n')
    seconds = 1 if request.path.endswith("a.m3u8") else 2
    return web.Response(text=f"#EXTM3U\n#EXTINF:{seconds},\n0.ts\n#EXT-X-ENDLIST\n")


async def play_two_views(serve, **sampler):
    runner = web.ServerRunner(web.Server(serve), shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    edge = f"http://127.0.0.1:{runner.addresses[0][1]}"
    orders = [Order(view, 0, f"{edge}/videos/{view}/master.m3u8?seed=1") for view in range(2)]
    files = {path.name: path.read_text() for path in bundled("jmeter").iterdir()}
    command = jmeter_command(str(jmeter.locate() / jmeter.LAUNCHER))
    starter = Starter(orders)
    client = client_module.JMeterClient(Job(orders, 1.5, 2, 100, command, files, **sampler), starter)
    try:
        await client.prepare()
        starter.start()
        await asyncio.wait_for(client.play(), 30)
    finally:
        await client.close()
        await runner.cleanup()
    return client


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.heavy
def test_a_view_that_hangs_fails_at_its_deadline_and_the_others_stand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(client_module, "_WARM_UP_REQUESTS", 2)
    client = asyncio.run(play_two_views(trickle, sampler="stock"))
    assert client.cpu_s() == 0, "JMeter is still running"
    rows = rows_of(RESULTS)
    assert [row["success"] for row in rows if row["view"] == "1"] == ["true"] * 4
    *before, last = (row for row in rows if row["view"] == "0")
    assert (last["success"], last["threadName"]) == ("false", before[0]["threadName"])
    assert "deadline of 3 s" in last["responseMessage"]
    assert " ERROR " not in (tmp_path / "jmeter.log").read_text(), "is a jar missing from jars.lock?"


@pytest.mark.slow
@needs_plugin
def test_a_plugin_that_spins_after_its_last_segment_fails_the_view(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(client_module, "_WARM_UP_REQUESTS", 2)
    sampler = jmeter.sampler_settings(Clients.model_construct(hls_plugin=PLUGIN))
    client = asyncio.run(play_two_views(short_default_audio, **sampler))
    assert client.cpu_s() == 0, "JMeter is still running"
    last = [(row["label"], row["responseCode"]) for row in rows_of(RESULTS) if row["view"] == "0"][-3:]
    assert last == [
        ("HLS - media segment", "200"),
        ("HLS - audio segment", "200"),
        ("media segment", "deadline"),
    ]


def test_a_view_fails_though_all_its_rows_came_and_half_a_row_is_dropped(tmp_path):
    (tmp_path / RESULTS).write_text("label,success,view\nmedia segment,true,7\nmedia seg")
    starter = Starter([])
    starter.start()
    deadlines = Deadlines(starter, limit_s=-1)
    deadlines.begin("1", Order(7, 0, "url"))
    deadlines.end("1")
    deadlines.record_missed(tmp_path / RESULTS)
    outcomes = [(row["view"], row["success"]) for row in rows_of(tmp_path / RESULTS)]
    assert outcomes == [("7", "true"), ("7", "false")]
