"""What the VMs hand to cloud-init at their first boot."""

import os
from pathlib import Path

import yaml

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size, read_text

_LIMIT_BYTES = 65_535 // 4 * 3  # Nova's limit is on the base64 form
_GZIP = b"\x1f\x8b"
_STARTS = ("#cloud-", "#!", "#include", "#part-handler", "## template:", "content-type:", "mime-version:")


def read_user_data(setting: str | None, scenario_path: Path) -> bytes | None:
    """`setting` is the text itself if it has several lines, or else a path from the scenario's folder."""
    if setting is None:
        return None
    try:
        if "\n" in setting:
            data = _checked(setting, "the text")
        else:
            data = _read(scenario_path.parent / os.path.expanduser(setting))
        if len(data) > _LIMIT_BYTES:
            raise InputError(
                f"it is {len(data):,} bytes, and Nova takes {_LIMIT_BYTES:,}. Shorten it, or gzip the file."
            )
    except InputError as error:
        raise InputError(f"{scenario_path}: provider.user_data: {error}") from None
    return data


def _read(path: Path) -> bytes:
    check_size(path, 1)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    return raw if raw.startswith(_GZIP) else _checked(read_text(path, 1), str(path))


def _checked(text: str, source: str) -> bytes:
    """cloud-init passes over what it can't read, and says so only in the VM's log."""
    text = text.lstrip()
    if not text.lower().startswith(_STARTS):
        raise InputError(
            f"cloud-init would ignore {source}. Start it with a line `#cloud-config`, or `#!/bin/sh`."
        )
    if text.split()[0].lower() == "#cloud-config":
        try:
            is_mapping = isinstance(yaml.safe_load(text), dict | None)
        except (yaml.YAMLError, ValueError, RecursionError) as error:
            # The parser's own message quotes the line, which may hold a secret.
            place = getattr(error, "problem_mark", None)
            raise InputError(
                f"{source} is not valid YAML{f' at line {place.line + 1}' if place else ''}."
            ) from None
        if not is_mapping:
            raise InputError(f"cloud-init would ignore {source}. Write its settings as `key: value`.")
    return text.encode()
