"""Which hosts a scenario has, and which ports each of them uses."""

from dataclasses import dataclass

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.scenario import Scenario
from testbed.transport.host import role_of

# Linux gives the ports above these to outgoing connections.
_FREE_PORTS = range(10_000, 32_768)
_LAST_PORT = 65_535


@dataclass(frozen=True)
class PortRequest:
    name: str
    machine: str  # the same for hosts that share their ports
    count: int
    busy: frozenset[int]  # on the machine, by us or by others
    previous: range
    serving: bool  # it is itself what keeps its previous ports busy


def host_names(scenario: Scenario) -> list[str]:
    counts = {
        "cache": len(scenario.each_server),
        "edge": scenario.edges.count,
        "client": scenario.clients.count,
    }
    numbered = [f"{role}-{number}" for role, count in counts.items() for number in range(count)]
    return ["origin", *numbered] if scenario.origin else numbered


def port_count(scenario: Scenario, name: str) -> int:
    match role_of(name):
        case "origin":
            return len(scenario.each_server)
        case "cache":
            return scenario.edges.count * scenario.each_server[int(name.partition("-")[2])].streams
        case "edge":
            return 2 if scenario.active_proxy else 1  # viewers use the first, and the edge has the last
    return 0


def stream_ports(ports: range, edges: int) -> list[range]:
    """A cache's ports, by edge and stream."""
    streams = len(ports) // edges
    return [ports[edge * streams : (edge + 1) * streams] for edge in range(edges)]


def assign_ports(requests: list[PortRequest], deployment_id: str, first_port: int | None) -> dict[str, range]:
    """A block of ports for each host. Unless the user has fixed them, a host keeps the block that it had."""
    blocks: dict[str, range] = {}
    for machine in dict.fromkeys(request.machine for request in requests):
        sharing = [request for request in requests if request.machine == machine]
        blocks |= _from_port(sharing, first_port) if first_port else _anywhere(sharing, deployment_id)
    return blocks


def _from_port(requests: list[PortRequest], port: int) -> dict[str, range]:
    blocks = {}
    ours = {held for request in requests if request.serving for held in request.previous}
    for request in requests:
        blocks[request.name] = block = range(port, port + request.count)
        if block.stop > _LAST_PORT + 1:
            raise InputError(f"{request.name} would need ports up to {block[-1]}. Lower provider.first_port.")
        if taken := sorted(request.busy.intersection(block) - ours):
            raise InputError(
                f"{request.name} needs ports {block[0]} to {block[-1]}, "
                f"but another program has port {taken[0]}. "
                "Change provider.first_port, or remove it to have free ports chosen."
            )
        port = block.stop
    return blocks


def _anywhere(requests: list[PortRequest], deployment_id: str) -> dict[str, range]:
    blocks = {
        request.name: request.previous
        for request in requests
        if len(request.previous) == request.count
        and (request.serving or request.busy.isdisjoint(request.previous))
    }
    taken = set().union(*blocks.values(), *(request.busy for request in requests))
    # Deployments that start at the same moment look in different places.
    start = int(deployment_id, 16) % len(_FREE_PORTS)
    for request in requests:
        if request.name not in blocks:
            blocks[request.name] = _free_block(request, taken, start)
            taken.update(blocks[request.name])
    return blocks


def _free_block(request: PortRequest, taken: set[int], start: int) -> range:
    for ports in (_FREE_PORTS[start:], _FREE_PORTS):
        free = 0
        for port in ports:
            free = 0 if port in taken else free + 1
            if free == request.count:
                return range(port - free + 1, port + 1)
    raise Failure(
        f"{request.name} needs {request.count:,} free ports in a row "
        f"from {_FREE_PORTS[0]} to {_FREE_PORTS[-1]}, "
        "and its machine has not that many left. Use fewer streams or edges, or more machines."
    )
