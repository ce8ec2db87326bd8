"""A bundle is a folder that is copied whole, and again only if its digest or one of its files has changed."""

import os
import shutil
import time
import zlib
from collections.abc import Iterable

from . import notes

PACKS = "www/chunks"
_Mark = list[int]  # a file's size and time


def lacking(digests: dict[str, str]) -> list[str]:
    """Which of these folders must be copied."""
    return [folder for folder, digest in digests.items() if digest_of(folder) != digest or _damaged(folder)]


def unpack(archive: str, digests: dict[str, str]) -> None:
    import tarfile

    for folder in digests:
        shutil.rmtree(folder, ignore_errors=True)
        os.makedirs(folder)
    with tarfile.open(archive) as tar:
        # The controller made the archive; newer Pythons warn unless that is said.
        tar.extraction_filter = lambda member, _: member
        tar.extractall()
        paths = tar.getnames()
    os.remove(archive)
    for folder, digest in digests.items():
        record(folder, digest, (path for path in paths if path.startswith(f"{folder}/")))


def record(folder: str, digest: str, paths: Iterable[str]) -> None:
    held = notes.read("bundles", {})
    held[folder] = {"digest": digest, "copied": time.time(), "files": {path: _mark(path) for path in paths}}
    notes.write("bundles", held)


def digest_of(folder: str) -> str | None:
    return notes.read("bundles", {}).get(folder, {}).get("digest")


def fingerprint(name: str) -> str | None:
    """Changes with a file's bytes, and each time that a bundle is copied."""
    if held := notes.read("bundles", {}).get(name):
        return f"{held['digest']} {held.get('copied')}"
    try:
        with open(name, "rb") as file:
            return f"{zlib.crc32(file.read()):08x}"
    except OSError:
        return None


def altered() -> list[str]:
    """The files that are not as they were copied. A pack need only be whole: the edge checks each chunk."""
    found = []
    for folder, held in notes.read("bundles", {}).items():
        compared = slice(1) if folder == PACKS else slice(None)
        found += [
            path for path, was in held["files"].items() if (_mark(path) or [])[compared] != was[compared]
        ]
    return found


def intact_files(folder: str) -> set[str]:
    return {path for path, mark in _marks(folder).items() if _mark(path) == mark}


def all_intact() -> bool:
    return not any(_damaged(folder) for folder in notes.read("bundles", {}))


def _damaged(folder: str) -> bool:
    return any(_mark(path) != mark for path, mark in _marks(folder).items())


def _marks(folder: str) -> dict[str, _Mark]:
    return notes.read("bundles", {}).get(folder, {}).get("files", {})


def _mark(path: str) -> _Mark | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]
