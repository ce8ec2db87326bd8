"""A user's routing or bitrate rule, as the controller sends it to a host."""

import shutil
from pathlib import Path


def write_rule_files(folder: Path, files: dict[str, str]) -> None:
    """Leave the folder with these sources, by their relative paths, and with no earlier rule's."""
    shutil.rmtree(folder, ignore_errors=True)
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(source, encoding="utf-8")
