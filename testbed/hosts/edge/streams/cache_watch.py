"""Tells when a cache goes away and when it is back."""

import asyncio
from collections.abc import Callable

from testbed.hosts.edge.streams.link import PATIENCE_S

_RETRY_S = 0.05
# A server that answers us but breaks its streams is not trusted again at once.
_PENALTY_S = 0.25


class Watch:
    """Keeps an idle connection to the server. Streams alone would notice a stop late: they may be idle,
    or still draining what the kernel had buffered."""

    def __init__(self, host: str, port: int, report: Callable[[str | None], None]) -> None:
        """`report` gets the reason when the server is down, and None when it is up."""
        self._address = (host, port)
        self._report = report
        self.first_answer = asyncio.Event()
        self._task = asyncio.create_task(self._run(0))

    def doubt(self) -> None:
        """A stream broke: report afresh whether the server is up."""
        self._task.cancel()
        self._task = asyncio.create_task(self._run(_PENALTY_S))

    def close(self) -> None:
        self._task.cancel()

    async def _run(self, delay_s: float) -> None:
        await asyncio.sleep(delay_s)
        while True:
            try:
                await self._hold_connection()
            except (OSError, EOFError, asyncio.TimeoutError, asyncio.LimitOverrunError) as error:
                self._tell(f"stopped answering ({getattr(error, 'strerror', None) or 'no reply'})")
                await asyncio.sleep(_RETRY_S)

    async def _hold_connection(self) -> None:
        reader, writer = await asyncio.wait_for(asyncio.open_connection(*self._address), PATIENCE_S)
        try:
            writer.write(b"OPTIONS * HTTP/1.1\r\nHost: cache\r\n\r\n")
            await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), PATIENCE_S)
            self._tell(None)
            await reader.read()
        finally:
            writer.close()
        await asyncio.sleep(0.002)

    def _tell(self, trouble: str | None) -> None:
        self._report(trouble)
        self.first_answer.set()
