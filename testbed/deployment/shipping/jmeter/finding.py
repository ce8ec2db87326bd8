"""Which JMeter to use: the user's own, as a folder or an archive, or one assembled from Apache's jars."""

import os
import re
import shutil
import tarfile
import tempfile
import zipfile
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from optimizer.inputs.errors import InputError
from testbed.content.cache import CacheEntry, fingerprint, key_of
from testbed.deployment.shipping import maven
from testbed.deployment.shipping.bundles import Bundle, files_below
from testbed.deployment.shipping.jmeter import finding
from testbed.errors import Failure
from testbed.progress import step, warn

_UNPACKED_LIMIT_MB = 2000


def unpacked(archive: Path) -> Path:
    """The folder in the cache that holds this archive's files."""
    return CacheEntry("jmeter", fingerprint([archive])).ensure(partial(_unpack, archive))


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
    if outside := [name for name in sizes if name.startswith("/") or ".." in Path(name).parts]:
        raise InputError(f"clients.jmeter ({archive}) would write outside its own folder, to {outside[0]}.")
    if sum(sizes.values()) > _UNPACKED_LIMIT_MB * 1e6:
        raise InputError(
            f"clients.jmeter ({archive}) unpacks to over {_UNPACKED_LIMIT_MB:,} MB. Is it JMeter?"
        )


LAUNCHER = "bin/ApacheJMeter.jar"
JARS = maven.read_lock(Path(__file__).with_name("jars.lock"))
VERSION = next(jar.version for jar in JARS if jar.artifact == "ApacheJMeter")
_SETTINGS = ("bin/*.properties", "bin/log4j2.xml")


def entry() -> CacheEntry:
    """Its place in the cache, which changes with any jar."""
    return CacheEntry("jmeter", key_of(JARS))


def assembled() -> Path:
    """Its home folder, made now if the cache lacks it."""
    return entry().ensure(_assemble)


def _assemble(home: Path) -> None:
    with step(f"Fetching JMeter {VERSION} with Maven"), tempfile.TemporaryDirectory(dir=home) as downloads:
        try:
            maven.fetch(JARS, Path(downloads))
        except Failure as error:
            raise Failure(
                f"JMeter could not be fetched. {error} "
                "Or set JMETER_HOME to JMeter 5.4 or later, or use --client builtin."
            ) from None
        for folder in ("bin", "lib/ext", "lib/junit"):  # the launcher complains of any that is missing
            (home / folder).mkdir(parents=True)
        for jar in JARS:
            _place(jar, Path(downloads, jar.file_name), home)


def _place(jar: maven.Jar, file: Path, home: Path) -> None:
    if jar.artifact == "ApacheJMeter":
        file.rename(home / LAUNCHER)
    elif jar.artifact == "ApacheJMeter_config":
        with zipfile.ZipFile(file) as config:
            names = [name for name in config.namelist() if any(fnmatch(name, each) for each in _SETTINGS)]
            config.extractall(home, names)
    elif jar.artifact.startswith("ApacheJMeter_"):
        file.rename(home / "lib/ext" / f"{jar.artifact}.jar")
    else:
        file.rename(home / "lib" / file.name)


OLDEST = (5, 4)
_EARLIER_KEY = "8861cd356637f746e652e379"  # where earlier releases cached a JMeter 5.6.2 from PyPI


def locate(given: Path | None = None) -> Path:
    """JMeter's home folder. It is fetched only if there is none at all."""
    return find(given) or finding.assembled()


def refresh(given: Path | None = None) -> Path:
    """As `locate`, but a JMeter that an earlier release cached gives way to Apache's, if that can be had."""
    if own := _own(given):
        return own
    try:
        return finding.assembled()
    except Failure as error:
        if (earlier := _earlier()) is None:
            raise
        warn(f"{error} Meanwhile, the JMeter that an earlier release took from PyPI stays in use.")
        return earlier


def find(given: Path | None = None) -> Path | None:
    """The scenario's JMeter, else JMETER_HOME, else the one on the PATH, else one that was fetched before."""
    if own := _own(given):
        return own
    cached = finding.entry()
    return cached.folder if cached.is_whole() else _earlier()


def _own(given: Path | None) -> Path | None:
    if given:
        return _checked(unpacked(given) if given.is_file() else given, f"clients.jmeter ({given})")
    if home := os.environ.get("JMETER_HOME"):
        return _checked(Path(home).absolute(), f"JMETER_HOME ({home})")
    if program := shutil.which("jmeter"):
        on_path = Path(program).resolve().parent.parent
        if version_of(on_path) >= OLDEST:
            return on_path
    return None


def _earlier() -> Path | None:
    entry = CacheEntry("jmeter", _EARLIER_KEY)
    home = entry.folder / "apache-jmeter-5.6.2"
    return home if entry.is_whole() and version_of(home) else None


def version_of(home: Path) -> tuple[int, ...]:
    """Empty if this is not JMeter's folder."""
    try:
        with zipfile.ZipFile(home / LAUNCHER) as jar:
            manifest = jar.read("META-INF/MANIFEST.MF").decode(errors="replace")
    except (OSError, KeyError, zipfile.BadZipFile):
        return ()
    found = re.search(r"Implementation-Version: (\d+(?:\.\d+)*)", manifest)
    return tuple(map(int, found[1].split("."))) if found else ()


def bundle(home: Path) -> Bundle:
    """What a client host needs of this JMeter."""
    return Bundle("jmeter", files_below(home, "bin", "lib"))


def _checked(folder: Path, source: str) -> Path:
    """An archive holds the home folder one level down."""
    homes = [home for home in (folder, *sorted(folder.glob("*"))) if version_of(home)]
    if not homes:
        raise InputError(f"{source} has no {LAUNCHER}. Name JMeter's folder, or its binary .tgz or .zip.")
    if (version := version_of(homes[0])) < OLDEST:
        raise InputError(
            f"{source} is JMeter {'.'.join(map(str, version))}, but 5.4 or later is needed. "
            "Name a newer one, or remove the setting to have one fetched."
        )
    return homes[0]
