"""The playbook that a scenario names in `deploy.playbook`."""

import hashlib
from pathlib import Path

import yaml

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text

_LIMIT_MB = 1


def check(scenario_path: Path, playbook: Path) -> None:
    """Refuse, before any host is touched, a file that Ansible would not take for a playbook."""
    place = f"{scenario_path}: deploy.playbook"
    if not playbook.is_file():
        raise InputError(f"{place}: there is no file {playbook}.")
    try:
        # Not loaded, since it may hold Ansible's own tags.
        plays = yaml.compose(read_text(playbook, _LIMIT_MB), yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise InputError(f"{place}: {playbook} is not valid YAML: {cause}") from None
    if not (isinstance(plays, yaml.SequenceNode) and plays.value and all(map(_is_play, plays.value))):
        raise InputError(
            f"{place}: {playbook} is not a list of plays. Each starts like `- hosts: caches`, "
            "and has its tasks under `tasks:`."
        )


def digest(playbook: Path | None) -> str | None:
    """Of the file itself, and not of what it includes. None if there is none."""
    return hashlib.sha256(playbook.read_bytes()).hexdigest()[:16] if playbook and playbook.is_file() else None


def _is_play(node: yaml.Node) -> bool:
    keys = [str(key.value) for key, _ in node.value] if isinstance(node, yaml.MappingNode) else []
    return any(key in ("hosts", "<<") or key.endswith("import_playbook") for key in keys)
