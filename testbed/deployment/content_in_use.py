"""Which content in the cache a deployment still needs."""

from pathlib import Path

from optimizer.inputs.errors import InputError
from testbed.deployment import register
from testbed.deployment.state import State


def is_deployed(scenario: Path, digest: str) -> bool:
    """Whether this content of this scenario may be deployed. In any doubt, it is."""
    try:
        record = State.load(scenario).record
    except (InputError, OSError):
        return True
    known = [entry.id for entry in register.entries() if entry.scenario == scenario]
    if any(record.provider is None or other != record.id for other in known):
        return True  # one that was deployed from here has moved, or lost its state
    if record.deployed is None:
        return record.provider is not None  # a deploy is at work, or did not finish
    return bool(record.deployed["content"] == digest)
