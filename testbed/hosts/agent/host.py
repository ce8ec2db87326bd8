"""The host as a whole: what it has, whether it is well, and removing all that is ours."""

import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import FOLDER_NAME, Trouble, bundles, impairment, notes, processes, proxy, service, throttle

APACHE = "/usr/sbin/apache2"
# Below the folder that holds its sbin or bin: as on Debian, Red Hat, Arch, SUSE, Alpine, and from source.
_APACHE_MODULES = (
    *("lib/apache2/modules", "lib64/httpd/modules", "lib/httpd/modules"),
    *("lib64/apache2", "lib/apache2", "modules"),
)
_PACKAGE_OF = {APACHE: "apache2-bin", "tc": "iproute2", "java": "default-jre-headless"}
_PACKAGE_OF |= {program: kind for kind, program in proxy.PROGRAMS.items()}
_JAVA_OPTIONS = (
    # The full compiler and the parallel collector take more CPU from a short run than they give back.
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-Xmx1g",
    "-XX:-UsePerfData",  # a file that a killed Java would leave in /tmp
)
_TIME_WAIT = "06"
_SEALED = ("agent.pyz", "httpd.conf", "edge.json", proxy.CONFIG)  # the files that are in no bundle


def survey(address: str, programs: list[str], on_controller: bool) -> dict[str, Any]:
    """All that the controller needs to know before it configures the host."""
    facts = {"missing_packages": [_PACKAGE_OF[name] for name in programs if not find_program(name)]}
    if not on_controller:  # the controller's own system is left alone
        from . import machine

        facts = machine.survey(facts["missing_packages"], [_PACKAGE_OF[name] for name in programs])
    return {
        "may_install": False,
        **facts,
        **check(),
        "folder": os.getcwd(),
        "apache": _apache() or {"program": APACHE, "modules": f"/usr/{_APACHE_MODULES[0]}"},  # once installed
        "address": _data_address(address),
        "machine": _network_identity(),
        "busy_ports": _busy_ports(),
        "serving": service.is_running() or proxy.is_running(),
        "has_proxy": notes.read("proxy") is not None,
        "shaping_changed": throttle.has_changed(),
        "python": sys.executable,
        "platform": {
            "version": ".".join(map(str, sys.version_info[:3])),
            "abi": sysconfig.get_config_var("SOABI"),
            "architecture": os.uname().machine,
            "libc": _libc(),
        },
        "is_root": os.geteuid() == 0,
        "worker": processes.unprivileged_user(),
    }


def check() -> dict[str, Any]:
    return {
        "trouble": service.trouble() or proxy.trouble(),
        "stamp": notes.read("stamp") if bundles.all_intact() and not _edited() else None,
        "throttle": throttle.classes(),
    }


def audit() -> dict[str, Any]:
    """The stamp, and the files that have changed since in a way that could change a measurement."""
    return {"stamp": notes.read("stamp"), "altered": [*_edited(), *bundles.altered()][:3]}


def seal(stamp: str | None) -> dict[str, Any]:
    """Note which configuration the host has in full, or None while it is being changed."""
    notes.write("sealed", {name: bundles.fingerprint(name) for name in _SEALED})
    notes.write("stamp", stamp)
    return check()


def wipe(keep_folder: bool = False) -> None:
    if not re.fullmatch(FOLDER_NAME, notes.owner()):
        raise Trouble(f"{os.getcwd()} is not a folder that testbed made")
    processes.end_tagged(f"{notes.owner()}/")
    throttle.clear()
    impairment.clear()
    if not keep_folder:
        shutil.rmtree(os.getcwd())


def versions(programs: list[str]) -> dict[str, str]:
    found = {"python": sys.version.split()[0], "kernel": os.uname().release}
    with suppress(OSError, TypeError):
        found["system"] = re.search('PRETTY_NAME="(.*)"', Path("/etc/os-release").read_text())[1]  # type: ignore[index]
    for name, flag in (
        (APACHE, "-v"),
        ("tc", "-V"),
        ("java", "-version"),
        ("nginx", "-v"),
        ("varnishd", "-V"),
    ):
        if name in programs and (path := find_program(name)):
            done = subprocess.run([path, flag], capture_output=True, text=True, errors="replace")
            lines = [line for line in (done.stdout + done.stderr).splitlines() if "Picked up" not in line]
            if done.returncode == 0 and lines:
                found[os.path.basename(name)] = lines[0].rpartition(" version: ")[2]
    return found


def jmeter_command(launcher: str) -> list[str]:
    advice = "or run with --client builtin"
    if (java := find_program("java")) is None:
        raise Trouble(
            f"JMeter needs Java. Install the package default-jre-headless and deploy again, {advice}."
        )
    if not os.path.exists(launcher):
        raise Trouble(f"it has no JMeter. Deploy again, {advice}.")
    if ":" in launcher:
        raise Trouble(f"Java can't run {launcher}, whose path holds a colon. Use another folder, {advice}.")
    # In the locale of a bare login, Java can open only paths in ASCII.
    return ["env", "LC_ALL=C.UTF-8", java, *_JAVA_OPTIONS, "-jar", launcher]


def _edited() -> list[str]:
    return [name for name, was in notes.read("sealed", {}).items() if bundles.fingerprint(name) != was]


def find_program(name: str) -> str | None:
    if name == APACHE:
        return (_apache() or {}).get("program")
    if name == "java" and (home := os.environ.get("JAVA_HOME")):
        return processes.program(f"{home}/bin/java") or processes.program(name)
    return processes.program(name)


def _apache() -> dict[str, str] | None:
    """Its program and the folder of its modules. Another server named httpd has none of those."""
    for program in filter(None, map(processes.program, (APACHE, "apache2", "httpd"))):
        for prefix in (Path(program).parent.parent, Path(program).resolve().parent.parent):
            for modules in _APACHE_MODULES:
                if (prefix / modules / "mod_alias.so").exists():
                    return {"program": program, "modules": str(prefix / modules)}
    return None


def _data_address(given: str) -> str:
    name = given or [*os.environ.get("SSH_CONNECTION", "").split(), "", "", ""][2]
    try:
        address = socket.gethostbyname(name)
        with socket.socket() as probe:
            probe.bind((address, 0))
    except OSError:
        address = ""
    if address in ("", "0.0.0.0"):
        raise Trouble(f"{name!r} is not one of its IPv4 addresses. Give its data_address in the scenario.")
    return address


def _network_identity() -> str:
    """The same for hosts that share their ports."""
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return f"{boot}/{os.stat('/proc/self/ns/net').st_ino}"


def _busy_ports() -> list[int]:
    ports = set()
    for table in ("tcp", "tcp6"):
        with suppress(FileNotFoundError):
            for row in map(str.split, Path(f"/proc/net/{table}").read_text().splitlines()[1:]):
                # A socket with no inode belongs to no process, and does not stop a server from binding.
                if row[3] != _TIME_WAIT and row[9] != "0":
                    ports.add(int(row[1].rpartition(":")[2], 16))
    return sorted(ports)


def _libc() -> str:
    with suppress(OSError, ValueError):
        return os.confstr("CS_GNU_LIBC_VERSION") or ""
    return ""
