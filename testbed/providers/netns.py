"""Hosts as network namespaces on this machine, reached by SSH and shaped by tc like any others."""

import os
import secrets
from ipaddress import IPv4Interface, IPv4Network
from itertools import accumulate
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_text
from testbed.providers.base import Ledger, Provider
from testbed.providers.keys import make_key
from testbed.providers.local import hosts_folder, keep_only, require_programs, server_programs
from testbed.providers.namespaces import PACKAGES, NamespaceNetwork, free_subnet
from testbed.scenario import limits
from testbed.scenario.providers import NetnsSettings
from testbed.transport.host import Access, Host
from testbed.transport.openssh import quote

# A host's address follows from its name, so it stays when others come and go. This machine has the first.
_STARTS = accumulate([2, 8, limits.SERVERS, limits.EDGES])
_FIRST_ADDRESS = dict(zip(("origin", "cache", "edge", "client"), _STARTS, strict=True))


class NetnsProvider(Provider[NetnsSettings]):
    frees_late = True

    def __init__(self, settings: NetnsSettings, state: Ledger) -> None:
        super().__init__(settings, state)
        self._folder = state.folder / "sshd"
        self._network = NamespaceNetwork(state.id, self._folder)
        self._discarded: set[str] = set()

    def describe(self, names: list[str]) -> list[str]:
        self._check_machine(names)
        subnet = self._subnet() if self._is_up() else free_subnet(int(self.state.id, 16))
        link = f"the interface {self._network.interface} on this machine, at {_address(subnet, 1)}"
        return [
            link,
            *(f"{name}: a namespace with its own sshd, at {_address_of(subnet, name)}" for name in names),
        ]

    def create(self, names: list[str]) -> list[Host]:
        self._check_machine(names)
        self._folder.mkdir(exist_ok=True)
        if not self._is_up():
            self._bring_up()
        machines = self.state.resources["machines"]
        parent = hosts_folder(self.state)
        settings = sshd_settings(self._folder)
        if self.state.resources.get("keys", str(self._folder)) != str(self._folder):
            machines.update(dict.fromkeys(machines))  # it was moved, and each sshd looks for the old path
        self.state.resources["keys"] = str(self._folder)
        for name in names:
            if name in self._discarded or not (machines.get(name) and self._network.has(name)):
                self._make(name, settings)
        self.state.save()
        return [self._host(name, parent) for name in names]

    def free_others(self, names: list[str]) -> None:
        machines = self.state.resources["machines"]
        for name in set(machines) - set(names):
            self._network.remove(name)
            del machines[name]
        keep_only(self.state, names)

    def discard(self, name: str) -> None:
        self._discarded.add(name)

    def destroy(self) -> None:
        if self.state.resources and os.geteuid() != 0:
            raise InputError("a netns deployment is root's. Run `testbed destroy` with sudo.")
        self._network.take_down(list(self.state.resources.get("machines", {})))

    def _check_machine(self, names: list[str]) -> None:
        if os.geteuid() != 0:
            raise InputError(
                f'{self.state.scenario_path}: provider.kind = "netns" needs root, '
                "to make namespaces and run tc. "
                'Run testbed with sudo, or use kind = "local".'
            )
        require_programs(server_programs(names) | PACKAGES)

    def _is_up(self) -> bool:
        return bool(self.state.resources.get("up")) and self._network.is_up()

    def _subnet(self) -> IPv4Network:
        return IPv4Network(self.state.resources["subnet"])

    def _bring_up(self) -> None:
        self.destroy()
        subnet = free_subnet(int(self.state.id, 16))
        self.state.resources.update(subnet=str(subnet), up=False, machines={})
        self.state.save()
        self._network.bring_up(_address(subnet, 1))
        self.state.resources["up"] = True

    def _make(self, name: str, settings: list[str]) -> None:
        machines = self.state.resources["machines"]
        machines[name] = None  # until it is whole
        self.state.save()
        self._network.remove(name)
        self._network.add(name, _address_of(self._subnet(), name), settings)
        machines[name] = f"{name}-{secrets.token_hex(4)}"

    def _host(self, name: str, parent: Path) -> Host:
        address = str(_address_of(self._subnet(), name).ip)
        access = Access(
            address,
            user="root",
            key_file=str(self._folder / "key"),
            machine_id=self.state.resources["machines"][name],
            # Once the namespaces are gone, as after a restart, these addresses would lead off the machine.
            options=(f"BindInterface={self._network.interface}",),
        )
        return Host(name, address, access, parent_folder=str(parent), on_controller=True)


def sshd_settings(folder: Path) -> list[str]:
    """For an sshd that lets root in with the file `key`. That is made in this folder, its home."""
    make_key(folder / "host_key")
    write_text(folder / "key.pub", make_key(folder / "key") + "\n")
    # Not root's own home, whose start-up files every command would read.
    environment = {"HOME": folder} | {
        name: os.environ[name] for name in ("PATH", "JAVA_HOME") if name in os.environ
    }
    return [
        f"HostKey={quote(folder / 'host_key', tokens=False)}",
        f"AuthorizedKeysFile={quote(folder / 'key.pub')}",
        "SetEnv=" + " ".join(quote(f"{name}={value}", tokens=False) for name, value in environment.items()),
        "AllowUsers=root",
        "AuthenticationMethods=publickey",
        "UsePAM=yes",  # without it, sshd refuses a root whose password is locked, as on Ubuntu
        "StrictModes=no",
        "PidFile=none",
        "LogLevel=ERROR",
        # The default, a post-quantum exchange, costs ten times more and guards nothing inside one machine.
        "KexAlgorithms=curve25519-sha256",
        "Subsystem=sftp internal-sftp",
    ]


def _address(subnet: IPv4Network, number: int) -> IPv4Interface:
    return IPv4Interface((subnet[number], subnet.prefixlen))


def _address_of(subnet: IPv4Network, name: str) -> IPv4Interface:
    host = Host(name, "")
    return _address(subnet, _FIRST_ADDRESS[host.role] + host.number)
