import numpy as np
import pytest

from testbed.content.filler import BYTES_PER_MBIT
from testbed.deployment.enforcing import Throttle
from testbed.experiment.point.streams import stream_table


@pytest.mark.parametrize(("latency_s", "rate_mbps"), [(0.1, 10), (0, 5)])
def test_only_a_declared_latency_is_taken_out_of_a_streams_rate(latency_s, rate_mbps):
    """Ten chunks of 1 Mbit on a 10 Mbit/s link, each with a round trip of 0.1 s, at speed-up 2."""
    meter = {"server": 0, "stream": 0, "chunks": 10, "bytes": 10 * BYTES_PER_MBIT, "busy_s": 1.0}
    meter |= {"flowing_bytes": 8 * BYTES_PER_MBIT, "flowing_s": 0.8, "paced_s": 0.0}
    report, throttle = {"streams": [meter], "active_s": 2.0}, Throttle([[10]], speedup=2, size_scale=1)
    table = stream_table([report], throttle, None, {(0, 0, 0): 1}, np.array([latency_s]), np.zeros(1), [])
    (stream,) = table.itertuples()
    assert (stream.achieved_mbps, stream.measured_load) == pytest.approx((rate_mbps, 0.5))
