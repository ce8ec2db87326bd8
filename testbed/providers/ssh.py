"""Hosts as machines that the user lists. They are borrowed: all that is put on them is taken away again."""

import os

from optimizer.inputs.errors import InputError
from testbed.providers.base import Ledger, Provider
from testbed.scenario.providers import Login, Machine, SshSettings
from testbed.transport.host import Access, Host, role_of

_COUNTED_BY = {"cache": "[[servers]]", "edge": "edges.count", "client": "clients.count"}


class SshProvider(Provider[SshSettings]):
    def __init__(self, settings: SshSettings, state: Ledger) -> None:
        super().__init__(settings, state)
        self.ssh_wait_s = settings.wait_s
        self.first_port = settings.first_port

    def describe(self, names: list[str]) -> list[str]:
        return [
            f"{host.name}: the folder testbed-{self.state.id}-{host.name} on {host.access.destination}"
            for host in self.create(names)
            if host.access
        ]

    def create(self, names: list[str]) -> list[Host]:
        for key in ("identity_file", "ssh_config"):
            if (path := self._path(getattr(self.settings, key))) and not os.path.isfile(path):
                raise InputError(f"{self.state.scenario_path}: provider.{key}: there is no file {path}.")
        listed = {host.name: host for host in self.borrowed()}
        if unlisted := [name for name in names if name not in listed]:
            raise InputError(
                f"{self.state.scenario_path}: {_shortage(role_of(unlisted[0]), names, list(listed))}"
            )
        return [listed[name] for name in names]

    def destroy(self) -> None:
        """It made no machine."""

    def borrowed(self) -> list[Host]:
        settings = self.settings
        lists = {"cache": settings.caches, "edge": settings.edges, "client": settings.clients}
        machines = {"origin": settings.origin} if settings.origin else {}
        machines |= {f"{role}-{number}": each for role in lists for number, each in enumerate(lists[role])}
        return [self._host(name, machine) for name, machine in machines.items()]

    def _host(self, name: str, machine: Machine) -> Host:
        jump = self._access(self.settings.jump, None) if self.settings.jump else None
        folder = (self.settings.folder or "~").removeprefix("~/")
        return Host(
            name,
            machine.data_address or "",
            self._access(machine, jump),
            parent_folder="." if folder in ("~", "") else folder,
            disposable=False,
        )

    def _access(self, login: Login, jump: Access | None) -> Access:
        user, _, destination = login.host.rpartition("@")
        return Access(
            destination,
            user=login.user or user or self.settings.user,
            port=login.port,
            key_file=self._path(self.settings.identity_file),
            config_file=self._path(self.settings.ssh_config),
            proxy_command=self.settings.proxy_command,
            jump=jump,
        )

    def _path(self, text: str | None) -> str | None:
        return text and str(self.state.scenario_path.parent / os.path.expanduser(text))


def _shortage(role: str, wanted: list[str], listed: list[str]) -> str:
    if role == "origin":
        return (
            "there is an [origin] table, but provider.origin names no machine. Add one, or remove the table."
        )
    needed, given = (sum(role_of(name) == role for name in names) for names in (wanted, listed))
    return (
        f"provider.{role}s lists {given}, but {_COUNTED_BY[role]} asks for {needed}. "
        "List that many machines; one may be listed more than once."
    )
