"""The register of this user's deployments on this machine, in `$XDG_STATE_HOME/testbed/deployments/`.

It outlives a deployment's own state, and holds enough to remove the deployment without it.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from optimizer.inputs.files import write_text
from testbed.scenario.providers import ProviderSettings


class Entry(BaseModel):
    """One deployment, from when its first `deploy` begins until it is destroyed."""

    format: int = 1
    id: str
    scenario: Path  # where it was last used from
    folder_mark: str  # tells the scenario's folder from a later one at the same path
    created: float  # seconds since the epoch
    hosts: int
    provider: ProviderSettings
    resources: dict[str, Any]  # the plain values of the provider's record, such as a cloud's project

    @property
    def kind(self) -> str:
        return self.provider.kind

    @property
    def tag(self) -> str:
        return self.resources.get("tag") or f"testbed-{self.id}"


def folder() -> Path:
    """Where the register is. It need not exist."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(home).absolute() / "testbed" / "deployments"


def entries() -> list[Entry]:
    """Every deployment that has not been destroyed, oldest first."""
    with suppress(OSError):
        found = [find(path.stem) for path in folder().glob("*.json")]
        return sorted(filter(None, found), key=lambda entry: entry.created)
    return []


def find(deployment_id: str) -> Entry | None:
    """None also for an entry that can't be read. The next command on that deployment writes it again."""
    with suppress(OSError, ValidationError):
        return Entry.model_validate_json(_path(deployment_id).read_bytes())
    return None


def is_taken(deployment_id: str) -> bool:
    """Whether there is an entry for this id, even a damaged one."""
    return os.path.exists(_path(deployment_id))


def put(entry: Entry) -> None:
    """Add or replace an entry. Raises OSError."""
    folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    write_text(_path(entry.id), entry.model_dump_json(indent=2) + "\n")


def forget(deployment_id: str) -> None:
    """Take out a deployment that is gone."""
    with suppress(OSError):
        _path(deployment_id).unlink()


def _path(deployment_id: str) -> Path:
    return folder() / f"{deployment_id}.json"
