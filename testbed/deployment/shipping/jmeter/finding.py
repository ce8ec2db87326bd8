"""Which JMeter to use: the user's own, or else the one in the cache."""

import os
import re
import shutil
import zipfile
from pathlib import Path

from optimizer.inputs.errors import InputError
from testbed.content.cache import Entry
from testbed.deployment.shipping.bundles import Bundle, files_below
from testbed.deployment.shipping.jmeter import assembling
from testbed.deployment.shipping.jmeter.archives import unpacked
from testbed.deployment.shipping.jmeter.assembling import LAUNCHER
from testbed.errors import Failure
from testbed.progress import warn

OLDEST = (5, 4)
_EARLIER_KEY = "8861cd356637f746e652e379"  # where earlier releases cached a JMeter 5.6.2 from PyPI


def locate(given: Path | None = None) -> Path:
    """JMeter's home folder. It is fetched only if there is none at all."""
    return find(given) or assembling.assembled()


def refresh(given: Path | None = None) -> Path:
    """As `locate`, but a JMeter that an earlier release cached gives way to Apache's, if that can be had."""
    if own := _own(given):
        return own
    try:
        return assembling.assembled()
    except Failure as error:
        if (earlier := _earlier()) is None:
            raise
        warn(f"{error} Meanwhile, the JMeter that an earlier release took from PyPI stays in use.")
        return earlier


def find(given: Path | None = None) -> Path | None:
    """The scenario's JMeter, else JMETER_HOME, else the one on the PATH, else one that was fetched before."""
    if own := _own(given):
        return own
    cached = assembling.entry()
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
    entry = Entry("jmeter", _EARLIER_KEY)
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
