"""Hosts as folders and blocks of loopback ports on this machine. It needs no root."""

import shutil
from pathlib import Path

from testbed.errors import Failure
from testbed.hosts.agent import processes
from testbed.hosts.agent.host import APACHE, find_program
from testbed.providers.base import Ledger, Provider
from testbed.scenario.providers import LocalSettings
from testbed.transport.host import Host


class LocalProvider(Provider[LocalSettings]):
    frees_late = True

    def __init__(self, settings: LocalSettings, state: Ledger) -> None:
        super().__init__(settings, state)
        self.first_port = settings.first_port

    def describe(self, names: list[str]) -> list[str]:
        require_programs(server_programs(names))
        return [f"{name}: a folder in {self.state.folder / 'hosts'}, on 127.0.0.1" for name in names]

    def create(self, names: list[str]) -> list[Host]:
        self.describe(names)
        parent = hosts_folder(self.state)
        return [Host(name, "127.0.0.1", parent_folder=str(parent), on_controller=True) for name in names]

    def free_others(self, names: list[str]) -> None:
        keep_only(self.state, names)

    def destroy(self) -> None:
        keep_only(self.state, [])


def server_programs(names: list[str]) -> dict[str, str]:
    return {APACHE: "apache2-bin"} if "cache-0" in names else {}


def require_programs(packages: dict[str, str]) -> None:
    """`packages` has the Debian package of each program."""
    if missing := {package: name for name, package in packages.items() if not find_program(name)}:
        raise Failure(
            f"this machine has no {' or '.join(missing.values())}. "
            f"On Debian or Ubuntu: sudo apt-get install {' '.join(missing)}"
        )


def hosts_folder(state: Ledger) -> Path:
    """The parent of the hosts' folders on this machine."""
    (state.folder / "hosts").mkdir(exist_ok=True)
    return state.folder / "hosts"


def keep_only(state: Ledger, names: list[str]) -> None:
    """End and remove the other hosts on this machine."""
    for folder in hosts_folder(state).iterdir():
        if folder.name not in {f"testbed-{state.id}-{name}" for name in names}:
            if folder.name.startswith(f"testbed-{state.id}-"):  # and not copied from another deployment
                processes.end_tagged(f"{folder.name}/")
            shutil.rmtree(folder)
