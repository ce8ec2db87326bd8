"""Folders that are made once, appear whole or not at all, and are shared safely between processes."""

import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json, write_text, writing
from testbed.paths import cache_folder

FORMAT = 1  # part of every key: raise it when the same input would give other files
_INDEX = "index.json"
_REMEMBER_FROM_BYTES = 20_000_000  # smaller files are hashed faster than anyone notices
_SPARE_BYTES = 100_000_000


def key_of(*parts: object) -> str:
    """A name that changes with any of these JSON values."""
    return hashlib.sha256(json.dumps([FORMAT, *parts]).encode()).hexdigest()[:24]


def fingerprint(paths: Iterable[Path]) -> str:
    """A hash of what the files hold, whatever their names. Large ones are read again only once changed."""
    states = {path: path.stat() for path in paths}
    stamps = [(str(path), s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in states.items()]
    note = cache_folder("fingerprints") / key_of(stamps)
    if note.exists() and (known := note.read_text()):
        return known
    digest = key_of([_file_digest(path) for path in states])
    if sum(state.st_size for state in states.values()) >= _REMEMBER_FROM_BYTES:
        write_text(note, digest)
    return digest


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def require_space(needed_bytes: float, purpose: str) -> None:
    folder = cache_folder("")
    free = shutil.disk_usage(folder).free
    if needed_bytes and needed_bytes + _SPARE_BYTES > free:
        raise InputError(
            f"{purpose} needs {(needed_bytes + _SPARE_BYTES) / 1e9:,.1f} GB in {folder}, which has "
            f"{free / 1e9:,.1f} GB free. Free some space, or set TESTBED_CACHE to a folder on a larger disk."
        )


class CacheEntry:
    """One cached folder."""

    def __init__(self, kind: str, key: str) -> None:
        self.folder = cache_folder(kind) / key

    def is_whole(self) -> bool:
        """Whether it was finished, and none of its files has been removed or changed since."""
        try:
            return bool(json.loads((self.folder / _INDEX).read_bytes()) == _index(self.folder))
        except (OSError, ValueError):
            return False

    def ensure(self, fill: Callable[[Path], None]) -> Path:
        """The folder. If need be, `fill` is given an empty one to write it in, while other processes wait."""
        if self.is_whole():
            return self.folder
        with self.folder.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not self.is_whole():
                self._make(fill)
        return self.folder

    def _make(self, fill: Callable[[Path], None]) -> None:
        for leftover in self.folder.parent.glob(f"{self.folder.name}.*.part"):
            shutil.rmtree(leftover, ignore_errors=True)
        # Named by process: the ffmpeg of a command that was killed may still be writing in its own.
        draft = self.folder.with_suffix(f".{os.getpid()}.part")
        draft.mkdir()
        try:
            with writing(self.folder):
                fill(draft)
            write_json(draft / _INDEX, _index(draft))
            shutil.rmtree(self.folder, ignore_errors=True)
            draft.rename(self.folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _index(folder: Path) -> dict[str, list[int]]:
    states = {path.name: path.stat() for path in folder.iterdir() if path.name != _INDEX}
    return {name: [state.st_size, state.st_mtime_ns] for name, state in states.items()}
