import socket
import time

import uvloop

from testbed.hosts.edge.streams.probes import time_handshakes


def test_a_handshake_is_timed_by_the_kernel_and_a_refused_one_is_left_out():
    with socket.create_server(("127.0.0.1", 0)) as server:  # which never accepts, as a stuck Apache
        address, began = server.getsockname(), time.monotonic()
        times_s = uvloop.run(time_handshakes(*address, 3))
        assert len(times_s) == 3 and min(times_s) > 0 and max(times_s) < time.monotonic() - began
    assert uvloop.run(time_handshakes(*address, 2)) == []
