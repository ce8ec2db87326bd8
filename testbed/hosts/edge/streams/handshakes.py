"""Times TCP's handshake, which a cache's kernel answers: the network's round trip with no server in it."""

import asyncio
import socket
import struct

from testbed.hosts.edge.streams.link import PATIENCE_S

_GAP_S = 0.04  # so that the cache has dealt with one connection before the next
_ROUND_TRIP_US = struct.Struct("68xI")  # tcpi_rtt, in Linux's struct tcp_info


async def time_handshakes(host: str, port: int, count: int) -> list[float]:
    """The round trips of so many new connections, in real seconds. One that fails is left out."""

    async def time_one(after_s: float) -> float | None:
        await asyncio.sleep(after_s)
        opening = asyncio.get_running_loop().create_connection(asyncio.Protocol, host, port)
        try:
            transport, _ = await asyncio.wait_for(opening, PATIENCE_S)
        except (OSError, asyncio.TimeoutError):
            return None
        info = transport.get_extra_info("socket").getsockopt(
            socket.IPPROTO_TCP, socket.TCP_INFO, _ROUND_TRIP_US.size
        )
        transport.close()
        return float(_ROUND_TRIP_US.unpack(info)[0] / 1e6)

    times_s = await asyncio.gather(*(time_one(number * _GAP_S) for number in range(count)))
    return [time_s for time_s in times_s if time_s is not None]
