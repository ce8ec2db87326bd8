"""Hosts as machines that the user lists. They are borrowed: all that is put on them is taken away again."""

import os
from contextlib import suppress

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.progress import warn
from testbed.providers.base import Ledger, Provider
from testbed.scenario.providers import Login, Machine, SshSettings
from testbed.transport import openssh
from testbed.transport.host import Access, Host, role_of

_COUNTED_BY = {"cache": "[[servers]]", "edge": "edges.count", "client": "clients.count"}


class SshProvider(Provider[SshSettings]):
    key_wait_s = None

    def __init__(self, settings: SshSettings, state: Ledger) -> None:
        super().__init__(settings, state)
        self.ssh_wait_s = settings.wait_s
        self.first_port = settings.first_port
        self._discarded: set[str] = set()

    def describe(self, names: list[str]) -> list[str]:
        return [
            f"{host.name}: the folder testbed-{self.state.id}-{host.name} on {_login(host.access)}"
            for host in self._listed(names)
            if host.access
        ]

    def create(self, names: list[str]) -> list[Host]:
        hosts = self._listed(names)
        for host in hosts:
            if host.access and host.name in self._discarded:
                openssh.unpin(self.state.folder / "known_hosts", host.access)
        return hosts

    def discard(self, name: str) -> None:
        """The user may have installed the machine again, which gives it a new key."""
        self._discarded.add(name)

    def diagnose(self, host: Host) -> str:
        assert host.access
        with suppress(Failure):
            return (
                f"The login is {_login(host.access)}. It is set by provider.user, provider.identity_file "
                "and your ssh_config, and must need no password or passphrase."
            )
        return ""

    def destroy(self) -> None:
        """It made no machine."""

    def borrowed(self) -> list[Host]:
        settings = self.settings
        lists = {"cache": settings.caches, "edge": settings.edges, "client": settings.clients}
        machines = {"origin": settings.origin} if settings.origin else {}
        machines |= {f"{role}-{number}": each for role in lists for number, each in enumerate(lists[role])}
        return [self._host(name, machine) for name, machine in machines.items()]

    def _listed(self, names: list[str]) -> list[Host]:
        place = self.state.scenario_path
        for key in ("identity_file", "ssh_config"):
            if (path := self._path(getattr(self.settings, key))) and not os.path.isfile(path):
                raise InputError(f"{place}: provider.{key}: there is no file {path}.")
        if (key_file := self._path(self.settings.identity_file)) and _is_too_open(key_file):
            raise InputError(
                f"{place}: provider.identity_file: others may use {key_file} (its mode is "
                f"{os.stat(key_file).st_mode & 0o777:04o}), so ssh will not. Run `chmod 600` on it."
            )
        listed = {host.name: host for host in self.borrowed()}
        if unlisted := [name for name in names if name not in listed]:
            raise InputError(f"{place}: {_shortage(role_of(unlisted[0]), names, list(listed))}")
        if unused := [name for name in listed if name not in names]:
            warn(f"[provider] lists machines for {', '.join(unused)}, which the scenario does not have.")
        return [listed[name] for name in names]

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


def _login(access: Access) -> str:
    """As ssh will log in, once the user's ssh_config has had its say."""
    found = openssh.resolve(access)
    port = "" if found["port"] == "22" else f" port {found['port']}"
    key = f", with the key {access.key_file}" if access.key_file and not access.jump else ""
    jump = f", through {_login(access.jump)}" if access.jump else ""
    return f"{found['user']}@{found['hostname']}{port}{jump}{key}"


def _is_too_open(key_file: str) -> bool:
    """By ssh's own rule. With an agent, the file may only say which of the agent's keys to use."""
    found = os.stat(key_file)
    return (
        found.st_uid == os.getuid()
        and bool(found.st_mode & 0o077)
        and not os.environ.get("SSH_AUTH_SOCK")
        and not key_file.endswith(".pub")
    )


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
