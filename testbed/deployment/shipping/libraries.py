"""The Python libraries of the edge and the clients, for a host that may have no pip and no way out."""

import os
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from testbed.content.cache import CacheEntry, key_of
from testbed.deployment.shipping.bundles import LIBRARIES, Bundle, files_below
from testbed.errors import Failure
from testbed.progress import step


def run_pip(purpose: str, *arguments: str) -> None:
    quiet = ["--quiet", "--no-input", "--disable-pip-version-check"]
    done = subprocess.run(
        [sys.executable, "-P", "-m", "pip", *arguments, "--only-binary=:all:", *quiet],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        cause = " ".join(done.stderr.strip().splitlines()[-2:])
        raise Failure(f"pip could not fetch {purpose}: {cause}")


_OLDEST_GLIBC_MINOR = 17


@dataclass(frozen=True)
class Platform:
    """A host's Python."""

    version: str  # such as 3.10.12
    abi: str
    architecture: str
    libc: str  # such as "glibc 2.35"

    @property
    def markers(self) -> dict[str, str]:
        return {
            "python_version": self.version.rpartition(".")[0],
            "python_full_version": self.version,
            "platform_machine": self.architecture,
            "extra": "",
        }


def libraries(platform: Platform) -> Bundle:
    """The controller's own where they fit the host, which needs no network. Otherwise wheels that do."""
    if not platform.libc.startswith("glibc 2."):
        raise Failure("an edge or client host needs glibc, as Debian and Ubuntu have")
    if _runs_our_binaries(platform):
        ours, missing = _closure(metadata.distributions(), platform)
        if not missing and all(distribution.files for distribution in ours):
            return Bundle("libraries", {name: path for each in ours for name, path in _files(each).items()})
    pins = [f"{name}<={metadata.version(name)}" for name in LIBRARIES]
    entry = CacheEntry("libraries", key_of(pins, platform.abi, platform.architecture, platform.libc))
    return Bundle("libraries", files_below(entry.ensure(partial(_install, pins, platform)) / "site"))


def _glibc_minor(libc: str) -> int:
    return int(libc.split(".")[1])


def _runs_our_binaries(platform: Platform) -> bool:
    same_abi = platform.abi == sysconfig.get_config_var("SOABI")
    return same_abi and _glibc_minor(platform.libc) >= _glibc_minor(os.confstr("CS_GNU_LIBC_VERSION") or "")


def _closure(
    installed: Iterable[metadata.Distribution], platform: Platform
) -> tuple[list[metadata.Distribution], list[str]]:
    """The distributions that the host needs: those among the installed, and requirements for the rest."""
    by_name: dict[str, metadata.Distribution] = {}
    for distribution in installed:
        by_name.setdefault(canonicalize_name(distribution.name or ""), distribution)
    found, missing = {}, []
    queue = [Requirement(name) for name in LIBRARIES]
    while queue:
        requirement = queue.pop()
        name = canonicalize_name(requirement.name)
        if name not in by_name:
            missing.append(f"{name}{requirement.specifier}")
        elif name not in found:
            found[name] = by_name[name]
            needs = map(Requirement, by_name[name].requires or [])
            queue += [need for need in needs if not need.marker or need.marker.evaluate(platform.markers)]
    return list(found.values()), missing


def _files(distribution: metadata.Distribution) -> dict[str, Path]:
    inside = (file for file in distribution.files or [] if file.parts[0] != ".." and file.suffix != ".pyc")
    return {str(file): Path(file.locate()) for file in inside}


def _install(requirements: list[str], platform: Platform, folder: Path) -> None:
    minors = range(_glibc_minor(platform.libc), _OLDEST_GLIBC_MINOR - 1, -1)
    tags = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014"]
    options = [f"--platform={tag}_{platform.architecture}" for tag in tags]
    options += [f"--python-version={platform.version}", "--no-compile", f"--target={folder / 'site'}"]
    purpose = f"the edge's libraries for Python {platform.version} on {platform.architecture}"
    with step(f"Fetching {purpose}"):
        # pip judges markers by the Python that runs it, and so leaves out what only an older one needs.
        while requirements:
            run_pip(purpose, "install", *options, *requirements)
            requirements = _closure(metadata.distributions(path=[str(folder / "site")]), platform)[1]
