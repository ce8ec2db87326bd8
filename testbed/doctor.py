"""What this machine has, of all that a scenario needs. No other host is contacted."""

import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path

from optimizer.inputs.errors import InputError, explained
from testbed.content import check_content
from testbed.content.video import ffmpeg
from testbed.content.video.playlist import is_playlist
from testbed.deployment.ansible import own_playbook
from testbed.deployment.proxy import check_proxy_here
from testbed.deployment.shipping import jmeter, maven
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.hosts.agent import host, processes
from testbed.hosts.agent.proxy import PROGRAMS as PROXY_PROGRAMS
from testbed.network.ports import host_names
from testbed.paths import cache_folder
from testbed.providers.kinds import provider_for
from testbed.providers.namespaces import PACKAGES as NETNS_PACKAGES
from testbed.scenario import Scenario


@dataclass(frozen=True)
class Check:
    name: str
    needed: bool
    ok: bool
    detail: str  # what was found, or else how to get it


def examine(scenario: Scenario | None) -> list[Check]:
    """Without a scenario, the needs are those of `testbed demo`."""
    kind = scenario.provider.kind if scenario else "local"
    hosts_are_here = kind in ("local", "netns") and not (scenario and scenario.has_only_clients)
    is_netns = kind == "netns"
    transcodes = scenario is None or any(
        video.source and not is_playlist(video.source) for video in scenario.catalog.videos
    )
    versions = host.versions([host.APACHE, "java", *PROXY_PROGRAMS.values()])
    proxy = scenario.active_proxy if scenario and hosts_are_here else None
    no_java = f"{_install('default-jre-headless')}, or run with --client builtin"
    return [
        _ffmpeg(transcodes),
        _finding("Apache", hosts_are_here, versions.get("apache2"), _install("apache2-bin")),
        _finding("Java", hosts_are_here, versions.get("java"), no_java),
        *(
            _finding(kind, bool(proxy and proxy.kind == kind), versions.get(program), _install(kind))
            for kind, program in PROXY_PROGRAMS.items()
        ),
        *_jmeter_and_maven(scenario.clients.jmeter if scenario else None),
        *(_hls_plugin(scenario) if scenario else []),
        _ansible(),
        _program("ssh", kind != "local", "openssh-client"),
        *(_program(name, is_netns, package) for name, package in NETNS_PACKAGES.items() if name != "ssh"),
        _program("tc", is_netns, "iproute2"),
        _finding("root", is_netns, "yes" if os.geteuid() == 0 else None, "run testbed with sudo"),
        _cache(),
        *([] if processes.has_proc() else [Check("/proc", True, False, f"this machine {processes.NO_PROC}")]),
        *(_faults(scenario) if scenario else ()),
    ]


def _faults(scenario: Scenario) -> Iterator[Check]:
    """What `deploy` would refuse in the scenario itself."""
    checks: dict[str, Callable[[], object]] = {"content": partial(check_content, scenario)}
    if playbook := scenario.deploy.playbook:
        checks["playbook"] = partial(own_playbook.check, scenario.path, playbook)
    if (proxy := scenario.active_proxy) and processes.program(PROXY_PROGRAMS[proxy.kind]):
        checks["proxy"] = partial(check_proxy_here, scenario)
    if scenario.provider.kind == "ssh" and shutil.which("ssh"):
        provider = provider_for(scenario.provider, State(scenario.path))
        checks["machines"] = partial(provider.describe, host_names(scenario))
    for name, check in checks.items():
        try:
            check()
        except (InputError, Failure, OSError) as error:
            yield Check(name, True, False, explained(error))


def _finding(name: str, needed: bool, found: str | None, fix: str) -> Check:
    return Check(name, needed, found is not None, found or fix)


def _install(package: str) -> str:
    return f"sudo apt-get install {package}"


def _program(name: str, needed: bool, package: str) -> Check:
    return _finding(Path(name).name, needed, processes.program(name), _install(package))


def _ffmpeg(needed: bool) -> Check:
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        return Check("ffmpeg", needed, False, ffmpeg.INSTALL)
    version = ffmpeg.run("ffmpeg", ["-version"]).output
    found = version.partition(" Copyright")[0] if "--enable-libx264" in version else None
    return _finding("ffmpeg", needed, found, f"this one lacks libx264: {ffmpeg.INSTALL}")


def _jmeter_and_maven(given: Path | None) -> list[Check]:
    """Maven is needed only while there is a JMeter to fetch."""
    found = _jmeter(given)
    fix = f"it fetches JMeter: {maven.INSTALL}, or set JMETER_HOME, or run with --client builtin"
    return [found, _finding("Maven", not (found.ok or found.needed), shutil.which("mvn"), fix)]


def _jmeter(given: Path | None) -> Check:
    try:
        home = jmeter.find(given)
    except (InputError, OSError) as error:
        return Check("JMeter", True, False, str(error))
    if home is None:
        return Check("JMeter", False, False, "it is fetched on first use; or set JMETER_HOME to your own")
    return Check("JMeter", True, True, f"{'.'.join(map(str, jmeter.version_of(home)))} in {home}")


def _hls_plugin(scenario: Scenario) -> list[Check]:
    clients = scenario.clients
    try:
        jar = jmeter.chosen_plugin(clients)
    except (InputError, OSError) as error:
        is_asked_for = (
            clients.sampler or clients.hls_plugin
        )  # else the fault is JMeter's, which has its own line
        return [Check("HLS plugin", True, False, str(error))] if is_asked_for else []
    return [Check("HLS plugin", True, True, str(jar))] if jar else []


def _ansible() -> Check:
    try:
        found = ", ".join(f"{name} {metadata.version(name)}" for name in ("ansible-core", "ansible-runner"))
    except metadata.PackageNotFoundError:
        found = None
    return _finding("Ansible", True, found, "it comes with testbed: install testbed again")


def _cache() -> Check:
    fix = "set TESTBED_CACHE to a folder that you can write to"
    try:
        folder = cache_folder("")
    except OSError as error:
        return Check("cache", True, False, f"{error.filename}: {error.strerror}; {fix}")
    room = f"{shutil.disk_usage(folder).free / 1e9:,.1f} GB free in {folder}"
    return _finding("cache", True, room if os.access(folder, os.W_OK) else None, fix)
