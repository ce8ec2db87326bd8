"""How much waits in a delayed stream's queue, where netem has stopped TCP from holding back."""

import re

import pytest

from testbed.hosts.agent import htb
from testbed.hosts.edge.streams.link import PATIENCE_S
from tests.guests.kernel import run_on_bare_kernel

LOOPBACK = htb.Device("lo")
RATE_MBPS, SECONDS = 2, 40
# On each lane a long download is given up, as at a seek, and then a new connection asks for a word.
SCRIPT = """
ip link set lo mtu 1500 up
mkdir www; truncate -s 1G www/video; echo word > www/word
/tc -batch - <<END
{commands}
END
for port in {ports}; do
    httpd -p 127.0.0.1:$port -h www
    (timeout {seconds} wget -q -O got$port http://127.0.0.1:$port/video || true
     time -f "answer $port %e" -o took$port wget -q -O /dev/null http://127.0.0.1:$port/word) &
done
for second in $(seq {seconds}); do sleep 1; /tc -s qdisc show dev lo | grep -A2 netem; done
wait
for port in {ports}; do cat took$port; echo got $port $(stat -c %s got$port); done
"""


def queue_commands(lane, path):
    return [
        htb.set_rate(LOOPBACK, 1, lane),
        *htb.set_queue(LOOPBACK, 1, lane, path),
        htb.add_netem(LOOPBACK, 1, lane, path),
        htb.add_filter("lo", 1, 1, lane),
    ]


@pytest.mark.parametrize(
    ("rate_mbps", "delay_s"), [(0.4, 0.2), (2, 0.002), (2, 0.08), (50, 0.2), (1000, 0.6)]
)
def test_the_queue_holds_the_delay_and_a_backlog_well_within_the_edges_patience(rate_mbps, delay_s):
    lane = htb.Lane(8000, "127.0.0.1", rate_mbps)
    packets = int(re.search(r"limit (\d+)", htb.add_netem(LOOPBACK, 1, lane, htb.Path(delay_s, 0, 0)))[1])
    held_s = packets * LOOPBACK.frame_bytes * 8 / LOOPBACK.bits_per_s(lane)
    assert 2 * delay_s < held_s < delay_s + PATIENCE_S / 2


@pytest.mark.slow
@pytest.mark.alone
def test_after_a_long_download_a_new_connection_is_answered_in_time(tmp_path):
    """Port 8000 has a queue of 8 MB, to show what the others are spared."""
    delays_s, commands = {8000: 0.08, 8001: 0.08, 8002: 0.02, 8003: 0.2}, [htb.add_root("lo", 1)]
    for port, delay_s in delays_s.items():
        own = queue_commands(htb.Lane(port, "127.0.0.1", RATE_MBPS), htb.Path(delay_s, 0, 0))
        commands += (
            [re.sub(r"netem limit \d+", "netem limit 5300", line) for line in own] if port == 8000 else own
        )
    ports = " ".join(map(str, delays_s))
    said = run_on_bare_kernel(
        tmp_path, SCRIPT.format(commands="\n".join(commands), ports=ports, seconds=SECONDS)
    )

    def figures(port):
        sizes = re.findall(rf"parent {port:x}:1 .*\n.*\n backlog (\d+)(K|M|)b", said)
        backlog_s = (
            max(int(n) * {"": 1, "K": 2**10, "M": 2**20}[unit] for n, unit in sizes) * 8e-6 / RATE_MBPS
        )
        answer_s, size = (float(re.search(rf"{word} {port} (\S+)", said)[1]) for word in ("answer", "got"))
        mbps = size * 8e-6 / SECONDS
        print(f"{port}: up to {backlog_s:.2f} s in the queue, an answer in {answer_s} s, {mbps:.3f} Mbit/s")
        return backlog_s, answer_s, mbps

    assert "got 8003" in said, said[-2000:]
    (deep_backlog_s, deep_answer_s, deep_mbps), *others = map(figures, delays_s)
    assert min(deep_backlog_s, deep_answer_s) > 2
    for backlog_s, answer_s, mbps in others:
        assert backlog_s < 1.2 and answer_s < PATIENCE_S / 2
        assert mbps == pytest.approx(deep_mbps, rel=0.05)
