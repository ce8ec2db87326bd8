"""Where the files that come with testbed are, and where it caches what it makes."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def bundled(name: str) -> Path:
    """The `playbooks` or `jmeter` folder: inside the package in a wheel, beside it in a checkout."""
    in_wheel = _PACKAGE / "bundled" / name
    return in_wheel if in_wheel.is_dir() else _PACKAGE.parent / name


def cache_folder(name: str) -> Path:
    """A folder in the user's cache, made if it is missing. Anything in it can be made again."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("TESTBED_CACHE") or home / "testbed").absolute() / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder
