"""From rates to lanes, and to the tc commands that a person can read. `agent.htb` words the commands."""

from collections.abc import Mapping, Sequence

from optimizer.inputs.errors import InputError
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


def check_loss(scenario: Scenario, unshaped: Mapping[str, str]) -> None:
    """Refuse loss on a link that tc does not throttle. `unshaped` says why not, for the hosts known of."""
    entries = [number for number, entry in enumerate(scenario.servers) for _ in range(entry.count)]
    is_local = scenario.provider.kind == "local"
    for number, server in enumerate(scenario.each_server):
        why = 'provider.kind is "local"' if is_local else unshaped.get(f"cache-{number}")
        if server.network.loss_percent and why:
            raise InputError(
                f"{scenario.path}: servers[{entries[number]}].network.loss_percent = "
                f"{server.network.loss_percent:g} needs a kernel that shapes the link and drops its packets, "
                f'and cache-{number} has none, since {why}. Use provider.kind = "netns" or hosts where tc is '
                "allowed, or remove the key."
            )


def describe(scenario: Scenario, plan: Plan) -> str:
    """The commands that throttle each cache for this plan, in real time and at full size."""
    edges = [f"$EDGE_{edge}" for edge in range(scenario.edges.count)]
    device = htb.Device("$DEV")
    lines = [
        "# Set DEV to the storage server's interface, and EDGE_n to each edge's address.",
        f"# Rates allow for headers at an MTU of 1500. The streams' ports start at {_EXAMPLE_PORT} here.",
    ]
    for number, server in enumerate(scenario.each_server):
        ports = range(_EXAMPLE_PORT, _EXAMPLE_PORT + len(edges) * server.streams)
        rates_mbps = (plan.stream_weights[number, : server.streams] * server.rate_mbps).tolist()
        commands = [htb.add_root(device.name, 1)]
        network = server.network
        asked = htb.Path(network.delay_ms / 1000, network.jitter_ms / 1000, network.loss_percent)
        path = asked if any(asked) else None
        for lane in cache_lanes(ports, edges, rates_mbps):
            commands += [htb.set_rate(device, 1, lane), htb.set_queue(device, 1, lane, path)[-1]]
            if path:
                commands.append(htb.add_netem(device, 1, lane, path))
            commands.append(htb.add_filter(device.name, 1, 1, lane))
        lines += ["", f"# cache-{number}", *(f"tc {command}" for command in commands)]
        if network.trace:
            lines.append(f"# At each period of the trace {network.trace.name!r}, the classes get new rates.")
    return "\n".join(lines)
