"""A network of namespaces on this machine, each with its own sshd.

A namespace has no name and no mount: it lives while its tagged process does. The bridge is in one too, out
of reach of this machine's firewall, so all that shows outside is one interface.
"""

import ipaddress
import json
import os
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from testbed.errors import Failure
from testbed.hosts.agent import SYSTEM_PATH, TAG, Trouble, processes

SSHD = "/usr/sbin/sshd"
PACKAGES = {SSHD: "openssh-server", "ssh": "openssh-client", "ip": "iproute2", "unshare": "util-linux"}

_SWITCH = "switch"
# The first is set aside for benchmarks, so few machines have a route to it.
_RANGES = ("198.18.0.0/15", "10.192.0.0/15", "172.30.0.0/15")
_PREFIX_LENGTH = 23
# Small enough that the throttle need not split them, which costs CPU.
_LARGEST_PACKET_BYTES = 16_000
_START_S = 30


def free_subnet(seed: int) -> ipaddress.IPv4Network:
    """One that no route of this machine leads to."""
    routes = json.loads(_ip(None, "-j", "-4", "route", "show", "table", "all"))
    networks = [
        ipaddress.IPv4Network(route["dst"], strict=False) for route in routes if route["dst"] != "default"
    ]
    used = [
        network for network in networks if network.prefixlen > 1
    ]  # a VPN's two halves are a default route
    for block in map(ipaddress.IPv4Network, _RANGES):
        subnets = list(block.subnets(new_prefix=_PREFIX_LENGTH))
        start = seed % len(subnets)
        for subnet in subnets[start:] + subnets[:start]:
            if not any(map(subnet.overlaps, used)):
                return subnet
    raise Failure(
        f"this machine has routes to all of {', '.join(_RANGES)}, so no subnet is free for the hosts."
    )


class NamespaceNetwork:
    def __init__(self, network_id: str, folder: Path) -> None:
        """`folder` is for the logs."""
        self.interface = f"tb{network_id}"
        self._prefix = f"testbed-{network_id}-namespace/"
        self._folder = folder

    def is_up(self) -> bool:
        return self.has(_SWITCH) and self._has_interface()

    def has(self, name: str) -> bool:
        return self.member(name) is not None

    def bring_up(self, address: ipaddress.IPv4Interface) -> None:
        """The switch, and this machine's link to it."""
        switch = self._start(_SWITCH, ["sleep", "infinity"])
        _ip(
            None,
            "link",
            "add",
            self.interface,
            "type",
            "veth",
            "peer",
            "name",
            "uplink",
            "netns",
            str(switch),
        )
        _batch(switch, ["link add bridge up type bridge", "link set uplink master bridge up"])
        _batch(None, [f"address add {address} dev {self.interface}", f"link set {self.interface} up"])

    def add(self, name: str, address: ipaddress.IPv4Interface, sshd_settings: list[str]) -> None:
        """A host. It has its own process tree, so nothing in it outlives its sshd."""
        os.makedirs("/run/sshd", mode=0o755, exist_ok=True)  # sshd needs it, and only its service makes it
        sshd = [SSHD, "-D", "-e", "-f", os.devnull, *(f"-o{setting}" for setting in sshd_settings)]
        member = self._start(name, ["--pid", "--kill-child", "--mount-proc", *sshd])
        # The same for a host's replacement, whose neighbours still remember it.
        mac = "02:00:" + address.ip.packed.hex(":")
        port = f"port{int(address.ip) & 0xFFFF:x}"
        switch = self.member(_SWITCH)
        with suppress(Failure):  # the kernel is slow to remove a dead namespace's links
            _ip(switch, "link", "delete", port)
        pair = f"link add {port} master bridge up type veth peer name eth0 address {mac} netns {member}"
        _batch(switch, [pair])
        own = [f"address add {address} dev eth0", f"link set eth0 gso_max_size {_LARGEST_PACKET_BYTES} up"]
        _batch(member, ["link set lo up", *own])

    def remove(self, name: str) -> None:
        if (member := self.member(name)) is not None:
            # Held open, or a new namespace could get its number while we still search by it.
            with suppress(FileNotFoundError, ProcessLookupError), open(f"/proc/{member}/ns/net") as namespace:
                inode = os.fstat(namespace.fileno()).st_ino
                if inode != _namespace_of("self"):
                    processes.end(lambda: processes.matching(lambda pid: _namespace_of(pid) == inode))
        processes.end_tagged(f"{self._prefix}{name}/")

    def take_down(self, names: list[str]) -> None:
        for name in names:
            self.remove(name)
        if self._has_interface():
            with suppress(Failure):  # it may be going with its namespace
                _ip(None, "link", "delete", self.interface)
        processes.end_tagged(self._prefix)

    def _has_interface(self) -> bool:
        return any(name == self.interface for _, name in socket.if_nameindex())

    def member(self, name: str) -> int | None:
        for pid in processes.tagged(f"{self._prefix}{name}/"):
            with suppress(OSError):
                if _namespace_of(pid) != _namespace_of("self"):
                    return pid
        return None

    def _start(self, name: str, command: list[str]) -> int:
        log_path = self._folder / f"{name}.log"
        with log_path.open("wb") as log:
            subprocess.run(
                ["setsid", "--fork", "unshare", "--net", *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env={"PATH": SYSTEM_PATH, TAG: f"{self._prefix}{name}/"},
            )
        deadline = time.monotonic() + _START_S
        while (member := self.member(name)) is None:
            if (complaint := log_path.read_text(errors="replace").strip()) or time.monotonic() > deadline:
                raise Failure(f"no namespace could be made for {name}: {complaint or 'unshare ended'}")
            time.sleep(0.002)
        return member


def _namespace_of(pid: int | str) -> int:
    return os.stat(f"/proc/{pid}/ns/net").st_ino


def _batch(member: int | None, commands: list[str]) -> None:
    _ip(member, "-batch", "-", stdin="\n".join(commands) + "\n")


def _ip(member: int | None, *arguments: str, stdin: str = "") -> str:
    """Run `ip` in the namespace of this process, or in ours."""
    enter = ["nsenter", f"--net=/proc/{member}/ns/net"] if member else []
    try:
        return processes.output([*enter, processes.program("ip") or "ip", *arguments], stdin)
    except Trouble as trouble:
        raise Failure(str(trouble)) from None
