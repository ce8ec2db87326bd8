import numpy as np
import pytest

from testbed.content.filler import BYTES_PER_MBIT
from testbed.deployment.shaping import Link, Throttle
from testbed.experiment.point.streams import stream_table

BY_EDGE = {"delay_by": "edge", "trace_by": "edge"}


@pytest.mark.parametrize(("latency_s", "rate_mbps"), [(0.1, 10), (0, 5)])
def test_only_a_declared_latency_is_taken_out_of_a_streams_rate(latency_s, rate_mbps):
    """Ten chunks of 1 Mbit on a 10 Mbit/s link, each with a round trip of 0.1 s, at speed-up 2."""
    meter = {
        "server": 0,
        "stream": 0,
        "round_trips": 1,
        "chunks": 10,
        "bytes": 10 * BYTES_PER_MBIT,
        "busy_s": 1.0,
    }
    meter |= {"flowing_bytes": 8 * BYTES_PER_MBIT, "flowing_s": 0.8}
    report, throttle = {"streams": [meter], "active_s": 2.0}, Throttle([[10]], speedup=2, size_scale=1)
    table = stream_table(
        [report], throttle, None, {(0, 0, 0): 1}, np.array([latency_s]), np.zeros(1), [Link(0, "tc")]
    )
    (stream,) = table.itertuples()
    assert (stream.achieved_mbps, stream.measured_load) == pytest.approx((rate_mbps, 0.5))


@pytest.mark.parametrize(
    ("network", "meter", "rate_mbps", "slowed_by"),
    [
        ({"delay_by": "edge"}, {}, 10, None),
        ({"delay_by": "edge"}, {"flowing_bytes": 0}, 10, None),
        ({"delay_by": "edge"}, {"flowing_s": 1.0}, 8, None),
        ({"delay_by": "netem"}, {"flowing_s": 1.0}, 8, "slow start"),
        ({"delay_by": "netem"}, {"flowing_s": 4.0}, 2, None),
        ({"loss_by": "netem"}, {"busy_s": 5.2}, 2, "loss"),
        ({"loss_by": "netem"}, {"flowing_s": 0.1}, 10, "loss"),
        (BY_EDGE, {"flowing_s": 1.6, "busy_s": 2.2, "paced_s": 2.2}, 5, "trace"),
        (BY_EDGE, {"flowing_s": 1.6, "busy_s": 2.2, "paced_s": 1.9}, 5, None),
    ],
)
def test_a_network_excuses_only_the_time_that_it_accounts_for(network, meter, rate_mbps, slowed_by):
    """Two requests, each for five chunks of 1 Mbit, on a 10 Mbit/s link with a round trip of 0.1 s."""
    usual = {"server": 0, "stream": 0, "chunks": 10, "bytes": 10 * BYTES_PER_MBIT, "round_trips": 2}
    usual |= {"busy_s": 1.2, "paced_s": 1.2, "flowing_bytes": 8 * BYTES_PER_MBIT, "flowing_s": 0.8}
    report, throttle = {"streams": [usual | meter], "active_s": 9.0}, Throttle([[10]], 1, size_scale=1)
    table = stream_table(
        [report], throttle, None, {}, np.zeros(1), np.array([0.1]), [Link(0, "edge", **network)]
    )
    (stream,) = table.itertuples()
    assert (stream.achieved_mbps, stream.slowed_by) == (pytest.approx(rate_mbps), slowed_by)
