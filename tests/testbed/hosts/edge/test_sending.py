import asyncio
import random

import pytest
import uvloop
from aiohttp import web

from testbed.hosts.edge.views.store import Memory
from testbed.hosts.edge.web import sending

SEGMENT = random.Random(1).randbytes(12_000_000)  # more than the sockets hold


async def asking(paths, memory, read):
    """Make the requests at once on one connection, and give what `read` makes of it."""

    async def handle(request):
        if request.path == "/segment":
            return sending.SegmentResponse(200, {}, SEGMENT, memory)
        return web.Response(text="a playlist")

    runner = web.ServerRunner(web.Server(handle, handler_cancellation=True))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    reader, writer = await asyncio.open_connection(*runner.addresses[0])
    try:
        writer.write(b"".join(f"GET {path} HTTP/1.1\r\nHost: edge\r\n\r\n".encode() for path in paths))
        return await asyncio.wait_for(read(reader), 30)
    finally:
        writer.close()
        await runner.cleanup()


@pytest.mark.parametrize("allowed_bytes", [0, 100_000_000], ids=["from disk", "from memory"])
def test_answers_come_whole_and_in_order_to_a_slow_reader(allowed_bytes, tmp_path, monkeypatch):
    async def bodies(reader):
        found = []
        for _ in range(4):
            await asyncio.sleep(0.02)
            head = await reader.readuntil(b"\r\n\r\n")
            found.append(await reader.readexactly(int(head.partition(b"Content-Length: ")[2].split()[0])))
        return found

    monkeypatch.chdir(tmp_path)
    memory = Memory(allowed_bytes)
    assert uvloop.run(asking(["/playlist", "/segment"] * 2, memory, bodies)) == [b"a playlist", SEGMENT] * 2
    assert (memory.held_bytes, memory.discarded_bytes, bool(memory.spooled_bytes)) == (
        0,
        0,
        not allowed_bytes,
    )


def test_a_reader_that_takes_nothing_is_dropped(monkeypatch):
    async def after_the_drop(reader):
        while not memory.discarded_bytes:
            await asyncio.sleep(0.01)
        return await reader.read()

    monkeypatch.setattr(sending, "PATIENCE_S", 0.05)
    memory = Memory(100_000_000)
    assert len(uvloop.run(asking(["/segment"], memory, after_the_drop))) < len(SEGMENT)
    assert memory.held_bytes == 0
