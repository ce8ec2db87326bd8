"""Assembling a JMeter in the cache from the jars that Apache publishes."""

import tempfile
import zipfile
from fnmatch import fnmatch
from pathlib import Path

from testbed.content.cache import Entry, key_of
from testbed.deployment.shipping import maven
from testbed.errors import Failure
from testbed.progress import step

LAUNCHER = "bin/ApacheJMeter.jar"
JARS = maven.read_lock(Path(__file__).with_name("jars.lock"))
VERSION = next(jar.version for jar in JARS if jar.artifact == "ApacheJMeter")
_SETTINGS = ("bin/*.properties", "bin/log4j2.xml")


def entry() -> Entry:
    """Its place in the cache, which changes with any jar."""
    return Entry("jmeter", key_of(JARS))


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
