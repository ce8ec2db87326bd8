"""Deployments for tests, and machines for the `ssh` provider that testbed did not make."""

import json
import secrets
import socket
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from ipaddress import IPv4Interface
from pathlib import Path

from testbed.deployment import deploy, destroy
from testbed.deployment.state import State
from testbed.hosts.agent import processes
from testbed.providers.namespaces import NamespaceNetwork, free_subnet
from testbed.providers.netns import sshd_settings
from testbed.scenario import load_scenario

NETNS = '\n[provider]\nkind = "netns"\n'


@contextmanager
def scenario_file(folder, text, name="testbed.toml"):
    """Write a scenario, and at the end destroy whatever was deployed from it."""
    path = Path(folder) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    try:
        yield path
    finally:
        destroy(path, forget_unreachable=True)


@contextmanager
def deployed(folder, text, name="testbed.toml"):
    """Deploy a scenario's text. Gives the Deployment, whose file is `.scenario.path`."""
    with scenario_file(folder, text, name) as path:
        yield deploy(load_scenario(path))


def leftovers(scenario_path):
    """What this machine still has of a scenario's deployment."""
    return traces(State(Path(scenario_path)))


def traces(state):
    """What this machine still has of the deployment that had this state."""
    marks = [state.id.encode(), bytes(state.folder)]

    def mentions_it(pid):
        process = Path(f"/proc/{pid}")
        seen = (process / "cmdline").read_bytes() + bytes((process / "cwd").readlink())
        return any(mark in seen for mark in marks)

    pids = {*processes.tagged(state.prefix), *processes.matching(mentions_it)}
    interfaces = [name for _, name in socket.if_nameindex() if state.id in name]
    folders = [path for path in (state.folder, *Path("/tmp").glob(f"{state.prefix}*")) if path.exists()]
    return [*(f"process {pid}" for pid in pids), *interfaces, *map(str, folders)]


@dataclass
class Machines:
    """Namespaces that let root in by SSH. They share this machine's files, but not its Python packages."""

    addresses: list[str]
    key: Path
    folder: Path  # empty, for testbed to make its hosts' folders in
    network: NamespaceNetwork

    def provider(self, caches, edges=1, clients=1, origin=False, extra=""):
        """The `[provider]` table that gives the machines, in turn, to caches, edges, clients and origin."""
        turn = iter(self.addresses * (caches + edges + clients + 1))
        counts = {"caches": caches, "edges": edges, "clients": clients}
        keys = {role: [next(turn) for _ in range(count)] for role, count in counts.items()}
        keys |= {"origin": next(turn)} if origin else {}
        keys |= {"kind": "ssh", "user": "root", "identity_file": str(self.key), "folder": str(self.folder)}
        return (
            "\n[provider]\n"
            + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
            + extra
        )

    def run(self, number, *argv):
        """Run a command in a machine's network."""
        namespace = f"--net=/proc/{self.network.member(str(number))}/ns/net"
        return subprocess.run(
            ["nsenter", namespace, *argv], check=True, capture_output=True, text=True
        ).stdout


@contextmanager
def foreign_machines(folder, count, settings=(), path=None):
    """Needs root. Destroy what is deployed on them before this ends."""
    folder = Path(folder) / "machines"
    (folder / "hosts").mkdir(parents=True)
    network_id = secrets.token_hex(6)
    network, subnet = NamespaceNetwork(network_id, folder), free_subnet(int(network_id, 16))
    addresses = [IPv4Interface((subnet[1 + number], subnet.prefixlen)) for number in range(count + 1)]
    settings = [*settings, *(line for line in sshd_settings(folder) if not line.startswith("SetEnv"))]
    settings.append(f'SetEnv="HOME={folder}"' + (f' "PATH={path}"' if path else ""))
    try:
        network.bring_up(addresses.pop(0))
        for number, address in enumerate(addresses):
            network.add(str(number), address, settings)
        yield Machines([str(address.ip) for address in addresses], folder / "key", folder / "hosts", network)
    finally:
        network.take_down([str(number) for number in range(count)])
