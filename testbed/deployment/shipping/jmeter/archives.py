"""Unpacking a JMeter that the user names as a .tgz or .zip."""

import tarfile
import zipfile
from functools import partial
from pathlib import Path

from optimizer.inputs.errors import InputError
from testbed.content.cache import Entry, fingerprint

_UNPACKED_LIMIT_MB = 2000


def unpacked(archive: Path) -> Path:
    """The folder in the cache that holds this archive's files."""
    return Entry("jmeter", fingerprint([archive])).ensure(partial(_unpack, archive))


def _unpack(archive: Path, folder: Path) -> None:
    try:
        if tarfile.is_tarfile(archive):
            with tarfile.open(archive) as tar:
                files = [entry for entry in tar if entry.isfile()]
                _check_entries(archive, {entry.name: entry.size for entry in files})
                tar.extraction_filter = lambda entry, _: entry
                tar.extractall(folder, files)
        else:
            with zipfile.ZipFile(archive) as zipped:
                _check_entries(archive, {entry.filename: entry.file_size for entry in zipped.infolist()})
                zipped.extractall(folder)
    except (tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
        raise InputError(
            f"clients.jmeter ({archive}) is not a whole .tgz or .zip archive: {error}."
        ) from None


def _check_entries(archive: Path, sizes: dict[str, int]) -> None:
    if strays := [name for name in sizes if name.startswith("/") or ".." in Path(name).parts]:
        raise InputError(f"clients.jmeter ({archive}) would write outside its own folder, to {strays[0]}.")
    if sum(sizes.values()) > _UNPACKED_LIMIT_MB * 1e6:
        raise InputError(
            f"clients.jmeter ({archive}) unpacks to over {_UNPACKED_LIMIT_MB:,} MB. Is it JMeter?"
        )
