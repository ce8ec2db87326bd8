"""Getting the cache's space back. Each use of it leaves a note of what it needs, and pruning keeps that."""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json
from testbed.content.cache import key_of
from testbed.paths import cache_folder

# JMeter and the hosts' libraries stay: they do not grow with the experiments, and need a network to fetch.
_KINDS = ("packs", "manifests", "transcoded", "clips")
_ENTRY = re.compile(r"[0-9a-f]{24}(\.\d+\.part)?")


@dataclass
class Pruned:
    """What was removed from the cache, or would be, and what had to stay."""

    removed_bytes: int = 0
    kept_bytes: int = 0
    removed: int = 0  # entries


@contextmanager
def not_pruned() -> Iterator[None]:
    """Keep `prune` away while content is being made."""
    with _locked(cache_folder(""), fcntl.LOCK_SH):
        yield


def note_use(scenario: Path, digest: str, folders: Iterable[Path]) -> None:
    """Record that this content of this scenario needs these folders."""
    note, cache = cache_folder("uses") / f"{key_of(str(scenario), digest)}.json", cache_folder("")
    entries = sorted({str(folder.relative_to(cache)) for folder in folders if folder.is_relative_to(cache)})
    use = {"format": 1, "scenario": str(scenario), "digest": digest, "entries": entries}
    with suppress(OSError, ValueError):
        if json.loads(note.read_bytes()) == use:
            return
    write_json(note, use)


def prune(is_live: Callable[[Path, str], bool], dry_run: bool = False) -> Pruned:
    """Remove all content but that of the scenarios and digests for which `is_live` is true."""
    cache, pruned = cache_folder(""), Pruned()
    try:
        with _locked(cache, fcntl.LOCK_EX | fcntl.LOCK_NB):
            needed = _needed(is_live, dry_run)
            for folder in (path for kind in _KINDS for path in cache.glob(f"{kind}/*")):
                if not _ENTRY.fullmatch(folder.name) or folder.is_symlink() or not folder.is_dir():
                    continue
                size = _size(folder)
                if str(folder.relative_to(cache)) in needed or not _remove(folder, dry_run):
                    pruned.kept_bytes += size
                else:
                    pruned.removed_bytes += size
                    pruned.removed += 1
    except BlockingIOError:
        raise InputError(f"another testbed command is making content in {cache}. Wait for it.") from None
    return pruned


def _needed(is_live: Callable[[Path, str], bool], dry_run: bool) -> set[str]:
    needed: set[str] = set()
    for note in cache_folder("uses").glob("*.json"):
        try:
            use = json.loads(note.read_bytes())
            scenario, digest, entries = Path(use["scenario"]), use["digest"], use["entries"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{note} is damaged, so what it protects is not known. Remove it.") from None
        if is_live(scenario, digest):
            needed.update(entries)
        elif not dry_run:
            note.unlink()
    return needed


def _remove(folder: Path, dry_run: bool) -> bool:
    """False if another command is making this entry, as `plan` may be with a transcode."""
    with (folder.parent / f"{folder.name.partition('.')[0]}.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        if not dry_run and folder.exists():
            shutil.rmtree(folder)
    return True


def _size(folder: Path) -> int:
    with suppress(FileNotFoundError):  # a draft that was finished meanwhile
        return sum(path.lstat().st_size for path in folder.rglob("*"))
    return 0


@contextmanager
def _locked(folder: Path, how: int) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, how)
        yield
    finally:
        os.close(descriptor)
