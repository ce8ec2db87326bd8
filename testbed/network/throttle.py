"""From rates to lanes, and to the tc commands that a person can read. `agent.htb` words the commands."""

from collections.abc import Sequence

from optimizer.model.plan import Plan
from testbed.hosts.agent import htb
from testbed.network.ports import stream_ports
from testbed.scenario import Scenario

RATE_TOLERANCE = 0.05  # how far a stream may run from its planned rate
_EXAMPLE_PORT = 10_000


def qdisc_major(deployment_id: str) -> int:
    """The handle that marks a root qdisc as this deployment's. The kernel's own choices start at 0x8000."""
    return 0x1000 + int(deployment_id, 16) % 0x7000


def cache_lanes(ports: range, edge_addresses: list[str], rates_mbps: Sequence[float]) -> list[htb.Lane]:
    """One for each edge and live stream."""
    return [
        htb.Lane(port, address, float(rate))
        for address, block in zip(edge_addresses, stream_ports(ports, len(edge_addresses)), strict=True)
        for port, rate in zip(block, rates_mbps, strict=True)
        if rate > 0
    ]


def describe(scenario: Scenario, plan: Plan) -> str:
    """The commands that throttle each cache for this plan, in real time and at full size."""
    edges = [f"$EDGE_{edge}" for edge in range(scenario.edges.count)]
    device = htb.Device("$DEV")
    lines = [
        "# Set DEV to the cache's interface, and EDGE_n to each edge's address.",
        f"# Rates allow for headers at an MTU of 1500. The streams' ports start at {_EXAMPLE_PORT} here.",
    ]
    for number, server in enumerate(scenario.each_server):
        ports = range(_EXAMPLE_PORT, _EXAMPLE_PORT + len(edges) * server.streams)
        rates_mbps = (plan.stream_weights[number, : server.streams] * server.rate_mbps).tolist()
        commands = [htb.add_root(device.name, 1)]
        for lane in cache_lanes(ports, edges, rates_mbps):
            commands += [htb.set_rate(device, 1, lane), htb.set_queue(device, 1, lane)[-1]]
            commands.append(htb.add_filter(device.name, 1, 1, lane))
        lines += ["", f"# cache-{number}", *(f"tc {command}" for command in commands)]
    return "\n".join(lines)
