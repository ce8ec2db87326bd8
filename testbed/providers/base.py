"""What a provider is: something that turns host names into machines, and frees them."""

import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from testbed.transport.host import Host


class FoundDeployment(NamedTuple):
    tag: str
    hosts: int
    created: float  # seconds since the epoch


def age_s(created: float) -> int:
    """Never negative, though a cloud's clock may be ahead of ours."""
    return max(round(time.time() - created), 0)


def age_text(seconds: int) -> str:
    """In its two largest units, as in `3 h 20 min`."""
    minutes, hours, days = seconds // 60, seconds // 3600, seconds // 86_400
    if days:
        return f"{days} day{'' if days == 1 else 's'} {hours % 24} h"
    if hours:
        return f"{hours} h {minutes % 60} min"
    return f"{minutes} min" if minutes else f"{seconds} s"


Settings = TypeVar("Settings")


class Ledger(Protocol):
    """A provider's view of the deployment's state."""

    scenario_path: Path
    folder: Path  # private to the user, for keys and the like. Missing in a dry run, and maybe in `destroy`
    resources: dict[str, Any]  # the provider's own record, as JSON. Empty when the state was lost

    @property
    def id(self) -> str:
        """Twelve hex digits that no other deployment has."""

    def save(self) -> None:
        """Write `resources` to disk in one step. Call it before making what it records."""


class Provider(ABC, Generic[Settings]):
    ssh_wait_s: float = 30  # how long a new host may take to accept the key
    key_wait_s: float | None = 60  # of which it may spend this long refusing the key. None: all of it
    first_port: int | None = None  # None: any free block
    frees_late = False  # if so, `create` leaves it to `free_others` to free the rest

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

    def free_others(self, names: list[str]) -> None:
        """Free the hosts that `create` left beside these, now that the deploy can no longer be refused."""

    def check_change(self, previous: Settings) -> None:
        """Raise InputError if a deployment made with the previous settings must be destroyed first."""

    def borrowed(self) -> list[Host]:
        """The hosts that are not disposable, as far as the settings alone can tell."""
        return []

    def deployments(self) -> list[FoundDeployment]:
        """The deployments that it can see with no state, as in a cloud's project."""
        return []

    def others(self) -> list[str]:
        """The tags of those, less this deployment's."""
        return []

    def sees(self, resources: dict[str, Any]) -> bool:
        """Whether the deployment with this record is where these settings lead, as in the same project."""
        return True

    def destroy_tagged(self, tag: str) -> bool:
        """Free what a deployment made elsewhere has under this tag. Gives whether there was anything."""
        return False

    def discard(self, name: str) -> None:
        """Have the next `describe` and `create` of this object make that host's machine anew."""

    def diagnose(self, host: Host) -> str:
        """For a host that SSH can't reach: what the provider sees of it, and the cure. It never raises."""
        return ""

    def reminder(self) -> str | None:
        """A sentence on the age and size of a deployment that costs something while it stands."""
        return None

    def notes(self) -> list[str]:
        """Further lines for `status`."""
        return []
