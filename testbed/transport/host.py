"""A host, and how it is reached."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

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

    @property
    def place(self) -> tuple[object, ...]:
        """The same for the same folder on the same machine, whatever key or route leads there."""
        access = self.access
        return self.name, self.parent_folder, access and (access.destination, access.port, access.user)


class Owner(Protocol):
    """The deployment on whose behalf hosts are reached."""

    folder: Path  # holds its known_hosts

    @property
    def prefix(self) -> str:
        """Starts the name of every host's folder, and the tag of every process."""

    def scratch(self) -> Path:
        """A private folder with a short path, for SSH's sockets."""


def role_of(name: str) -> str:
    return name.partition("-")[0]
