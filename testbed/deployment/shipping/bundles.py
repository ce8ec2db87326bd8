"""The folders that hosts get from the controller, as listings for the task `testbed_bundles`."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module, metadata
from pathlib import Path

from optimizer.inputs.files import write_text
from testbed.content import Content
from testbed.paths import bundled

LIBRARIES = ("aiohttp", "pyeclib", "uvloop")
_PLAYBOOKS = ("site.yml", "roles", "action_plugins")
# What the edge and the clients import. It must run without the optimiser's libraries.
_CODE = {
    "testbed": ("__init__.py", "hosts"),
    "optimizer": (
        "__init__.py",
        "inputs/__init__.py",
        "inputs/errors.py",
        "inputs/user_code.py",
        "routing",
        "viewers",
    ),
}


@dataclass(frozen=True, eq=False)
class Bundle:
    folder: str  # on the host
    files: dict[str, Path]  # by path below that folder
    by_content: bool = False  # for small files that people edit. Large ones go by their size and time

    @cached_property
    def digest(self) -> str:
        summary = sorted((name, *self._mark(path)) for name, path in self.files.items())
        return hashlib.sha256(json.dumps([self.folder, summary]).encode()).hexdigest()[:16]

    def _mark(self, path: Path) -> tuple[int | str, ...]:
        if self.by_content:
            return (hashlib.sha256(path.read_bytes()).hexdigest(),)
        status = path.stat()
        return status.st_size, status.st_mtime_ns

    def listing(self, folder: Path) -> Path:
        """Its listing, written in this folder."""
        path = folder / f"{Path(self.folder).name}-{self.digest}.json"
        files = {name: str(source) for name, source in self.files.items()}
        write_text(path, json.dumps({"folder": self.folder, "digest": self.digest, "files": files}))
        return path


def files_below(top: Path, *parts: str) -> dict[str, Path]:
    """The files in these parts of a folder, or in all of it, by their path from the top."""
    places = [top / part for part in parts] or [top]
    paths = (path for place in places for path in (place, *place.rglob("*")))
    return {str(path.relative_to(top)): path for path in paths if path.is_file() and path.suffix != ".pyc"}


def code() -> Bundle:
    files = {
        f"{package}/{name}": path
        for package, parts in _CODE.items()
        for name, path in files_below(Path(import_module(package).__path__[0]), *parts).items()
    }
    return Bundle("code", files, by_content=True)


def library_versions() -> dict[str, str]:
    """Of the libraries that the code on hosts imports, as the controller has them."""
    return {name: metadata.version(name) for name in LIBRARIES}


def software_digest() -> str:
    """Changes with all that decides what hosts run: the code, its libraries and the playbooks."""
    playbooks = Bundle("", files_below(bundled("playbooks"), *_PLAYBOOKS), by_content=True)
    summary = [code().digest, playbooks.digest, library_versions()]
    return hashlib.sha256(json.dumps(summary).encode()).hexdigest()[:16]


def catalog(content: Content) -> Bundle:
    static = {f"static/{name}": path for name, path in content.static_files.items()}
    return Bundle("catalog", {"manifest.json": content.manifest_path, **static})


def packs(content: Content, server: int | None) -> Bundle:
    return Bundle("www/chunks", content.packs(server))
