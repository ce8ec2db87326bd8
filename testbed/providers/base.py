"""What a provider is: something that turns host names into machines, and frees them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

Settings = TypeVar("Settings")

ROLES = ("origin", "cache", "edge", "client")


@dataclass(frozen=True)
class Access:
    """How OpenSSH reaches a machine. Keys are pinned at first contact, in the deployment's known_hosts."""

    destination: str
    user: str | None = None
    port: int | None = None
    key_file: str | None = None
    # Set for a machine that the provider made, and new for its replacement. Its key is pinned under
    # this name, not its address, and the user's own ssh_config and known_hosts are left out.
    machine_id: str | None = None
    config_file: str | None = None
    proxy_command: str | None = None  # ignored when there is a jump host, which has its own
    jump: "Access | None" = None
    options: tuple[str, ...] = ()  # further lines of ssh_config, as Key=value


@dataclass(frozen=True)
class Host:
    name: str  # origin, cache-0, edge-0, client-0, ...
    address: str  # as the other hosts reach it. Empty: the one that SSH arrives at
    access: Access | None = None  # None: plain processes on the controller
    parent_folder: str = "."  # where the host's folder is made; a relative path starts at the login's home
    on_controller: bool = False  # it sees the controller's files and Python, so nothing is installed on it
    disposable: bool = True  # the provider's `destroy` removes all that is on it

    @property
    def role(self) -> str:
        return role_of(self.name)

    @property
    def number(self) -> int:
        return int(self.name.partition("-")[2] or 0)


def role_of(name: str) -> str:
    return name.partition("-")[0]


class Ledger(Protocol):
    """A provider's view of the deployment's state."""

    scenario_path: Path
    folder: Path  # private to the user, for keys and the like. Missing in a dry run, and maybe in `destroy`
    resources: dict[str, Any]  # the provider's own record, as JSON. Empty when the state was lost

    @property
    def id(self) -> str:
        """Twelve hex digits that follow from this machine and the scenario's path."""

    def save(self) -> None:
        """Write `resources` to disk in one step. Call it before making what it records."""


class Provider(ABC, Generic[Settings]):
    ssh_wait_s: float = 30  # how long a new host may take to accept the key
    first_port: int | None = None  # None: any free block

    def __init__(self, settings: Settings, state: Ledger) -> None:
        self.settings = settings
        self.state = state

    @abstractmethod
    def describe(self, names: list[str]) -> list[str]:
        """Check all that can be checked, change nothing, and say what `create` would do."""

    @abstractmethod
    def create(self, names: list[str]) -> list[Host]:
        """Have exactly these hosts, in this order: keep what is sound, make what is missing, free the rest.

        Every `deploy` calls it. The hosts need not accept SSH yet.
        """

    @abstractmethod
    def destroy(self) -> None:
        """Free all that `create` made, even if it was killed half-way or the state is lost."""

    def check_change(self, previous: Settings) -> None:
        """Raise InputError if a deployment made with the previous settings must be destroyed first."""

    def borrowed(self) -> list[Host]:
        """The hosts that are not disposable, as far as the settings alone can tell."""
        return []

    def notes(self) -> list[str]:
        """Further lines for `status`."""
        return []
