"""`python -m testbed.hosts.edge CONFIG`: serve until SIGTERM."""

import asyncio
import gc
import json
import logging
import signal
import sys
from pathlib import Path
from typing import Any

import uvloop
from aiohttp import web

from testbed.hosts.edge.control import Control
from testbed.hosts.edge.web.frontend import Frontend
from testbed.hosts.resources import allow_many_files, keep_freed_memory


async def serve(config: dict[str, Any]) -> None:
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    control = Control(config)
    frontend = Frontend(Path(config["static"]), lambda: control.engine, "proxy_port" in config)
    server = web.Server(frontend.handle, handler_cancellation=True, access_log=None)
    runner = web.ServerRunner(server, shutdown_timeout=0.1)
    await runner.setup()
    listener = await control.listen()
    await web.TCPSite(runner, config["address"], config["port"], backlog=4096).start()
    gc.freeze()  # the catalog never dies, and walking it would pause every stream
    gc.set_threshold(10_000)  # requests leave few cycles
    await stopping.wait()
    listener.close()
    if control.engine:
        control.engine.close()
    await runner.cleanup()


def main() -> None:
    logging.basicConfig(format="%(asctime)s %(message)s")
    allow_many_files()
    keep_freed_memory(32)
    try:
        uvloop.run(serve(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))))
    except OSError as error:
        sys.exit(f"the edge could not start: {error}")


main()
