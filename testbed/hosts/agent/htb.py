"""The throttle as tc commands. Nothing here runs them."""

from typing import NamedTuple

_ETHERNET_BYTES = 14
_IP_TCP_BYTES = 40
_TIMESTAMP_BYTES = 12
# A class may run this far ahead of its rate. It makes up for a late timer with it, but after an idle gap
# it also sends that much at line rate: 4 ms would make paper-testbed's stall 4% low at speed-up 10.
_BURST_S = 0.001
_QUANTUM_BYTES = (1_600, 200_000)  # HTB's own range
# TCP holds back a socket that has data in a local queue, so a long queue costs no delay and saves drops.
_QUEUE_S = 0.1
_LEAST_QUEUE_BYTES = 8_000_000
# netem takes packets off their socket's account, so there TCP fills whatever queue it is given, and a new
# connection waits behind that. Its backlog is that of a router: a few round trips, within these limits.
_BACKLOG_DELAYS, _BACKLOG_S, _LEAST_BACKLOG_PACKETS = 3, (0.2, 1.0), 20
# TCP hands down up to 64 KB at once, which HTB would send in one step. The queue is a tbf that never
# limits the rate, only because tbf splits a packet that is larger than its burst. Splitting
# costs CPU, so a class may send what it has earned in a few milliseconds in one step.
_STEP_S, _LARGEST_STEP_BYTES = 0.004, 18_000


class Lane(NamedTuple):
    """What one port sends to one peer. The port is also its class's number."""

    port: int
    peer: str
    rate_mbps: float  # payload


class Path(NamedTuple):
    """What netem is to do to a lane's packets, in real time."""

    delay_s: float
    jitter_s: float
    loss_percent: float


class Device(NamedTuple):
    name: str
    mtu: int = 1500
    tcp_timestamps: bool = True

    @property
    def frame_bytes(self) -> int:
        return self.mtu + _ETHERNET_BYTES

    @property
    def payload_share(self) -> float:
        """Of a full frame. HTB counts the headers too."""
        return (self.mtu - _IP_TCP_BYTES - _TIMESTAMP_BYTES * self.tcp_timestamps) / self.frame_bytes

    def bits_per_s(self, lane: Lane) -> int:
        return max(8, round(lane.rate_mbps * 1e6 / self.payload_share))


def add_root(device: str, major: int) -> str:
    """With no default class, so traffic that no filter names is never shaped."""
    return f"qdisc add dev {device} root handle {major:x}: htb"


def set_rate(device: Device, major: int, lane: Lane) -> str:
    bits_per_s = device.bits_per_s(lane)
    burst = max(device.frame_bytes, round(bits_per_s / 8 * _BURST_S))
    quantum = min(max(burst, _QUANTUM_BYTES[0]), _QUANTUM_BYTES[1])
    return (
        f"class replace dev {device.name} parent {major:x}: classid {major:x}:{lane.port:x} htb "
        f"rate {bits_per_s}bit ceil {bits_per_s}bit burst {burst} cburst {burst} quantum {quantum}"
    )


def set_queue(device: Device, major: int, lane: Lane, path: Path | None = None) -> list[str]:
    """Always a new one, by way of another kind: a packet larger than a changed step would never leave."""
    bytes_per_s = device.bits_per_s(lane) / 8
    # A step is lost as a whole, so under loss it is a single packet.
    step = step_bytes(device, 0 if path and path.loss_percent else bytes_per_s)
    handle = f"handle {queue_major(major, lane):x}: " if path else ""
    replace = f"qdisc replace dev {device.name} parent {major:x}:{lane.port:x}"
    limit = _queue_bytes(bytes_per_s)
    return [f"{replace} pfifo", f"{replace} {handle}tbf rate 1tbit burst {step} limit {limit}"]


def add_netem(device: Device, major: int, lane: Lane, path: Path) -> str:
    """Inside the queue that `set_queue` made for this path. It holds the delay's packets beside the backlog.

    With a rate, however high, netem keeps packets in order under jitter.
    """
    packets_per_s = device.bits_per_s(lane) / 8 / device.frame_bytes
    delay_s = path.delay_s + path.jitter_s
    backlog_s = min(max(_BACKLOG_DELAYS * delay_s, _BACKLOG_S[0]), _BACKLOG_S[1])
    packets = delay_s * packets_per_s + max(backlog_s * packets_per_s, _LEAST_BACKLOG_PACKETS)
    return (
        f"qdisc add dev {device.name} parent {queue_major(major, lane):x}:1 netem "
        f"limit {round(packets)} "
        f"delay {round(path.delay_s * 1e6)}us {round(path.jitter_s * 1e6)}us "
        f"loss {path.loss_percent:.10g}% rate 1tbit"
    )


def queue_major(major: int, lane: Lane) -> int:
    """The handle of a lane's queue: its port, unless the root has that number."""
    return 1 if lane.port == major else lane.port


def step_bytes(device: Device, bytes_per_s: float) -> int:
    """The most that a class of this rate sends at once."""
    return max(min(round(bytes_per_s * _STEP_S), _LARGEST_STEP_BYTES), device.frame_bytes + 100)


def _queue_bytes(bytes_per_s: float) -> int:
    return min(max(_LEAST_QUEUE_BYTES, round(bytes_per_s * _QUEUE_S)), 2**31)


def add_filter(device: str, major: int, priority: int, lane: Lane) -> str:
    return (
        f"filter add dev {device} parent {major:x}: protocol ip prio {priority} u32 match ip protocol 6 0xff "
        f"match ip sport {lane.port} 0xffff match ip dst {lane.peer}/32 flowid {major:x}:{lane.port:x}"
    )
