"""Fetching jars with Maven, which knows the user's mirror, proxy and certificates."""

import hashlib
import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies_environment
from xml.etree import ElementTree

from testbed.errors import Failure

INSTALL = "sudo apt-get install maven"
# Later versions of this plugin also fetch each jar's POM and its parents, which pinned jars do not need.
_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:2.8:copy"
_LIMIT_S = 900
_POM = """<project>
<modelVersion>4.0.0</modelVersion>
<groupId>testbed</groupId><artifactId>jars</artifactId><version>1</version><packaging>pom</packaging>
<build><plugins><plugin>
<artifactId>maven-dependency-plugin</artifactId>
<configuration><outputDirectory>.</outputDirectory><artifactItems>{items}</artifactItems></configuration>
</plugin></plugins></build>
</project>
"""
_ITEM = "<artifactItem><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></artifactItem>"


class Jar(NamedTuple):
    group: str
    artifact: str
    version: str
    sha256: str

    @property
    def file_name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"


def read_lock(path: Path) -> list[Jar]:
    """The jars of a file whose lines are `group:artifact:version sha256`."""
    lines = path.read_text(encoding="utf-8").splitlines()
    return [Jar(*re.split("[: ]", line)) for line in lines if not line.startswith("#")]


def fetch(jars: list[Jar], folder: Path) -> None:
    """Put these jars, without their dependencies, in the folder, and check each against its SHA-256."""
    items = "\n".join(_ITEM.format(jar.group, jar.artifact, jar.version) for jar in jars)
    (folder / "pom.xml").write_text(_POM.format(items=items))
    _run_maven(folder)
    for jar in jars:
        if hashlib.sha256((folder / jar.file_name).read_bytes()).hexdigest() != jar.sha256:
            raise Failure(
                f"{jar.file_name} does not have the expected SHA-256. Delete it from Maven's local "
                "repository (usually ~/.m2/repository), and check any mirror in Maven's settings."
            )


def _run_maven(folder: Path) -> None:
    if (maven := shutil.which("mvn")) is None:
        raise Failure(f"Maven is not installed. Run `{INSTALL}`.")
    options, logins = _proxy_settings(Path(maven), folder / "settings.xml")
    environment = {
        **os.environ,
        **logins,
        "LC_ALL": "C.UTF-8",  # in the locale of a bare login, Java can open only paths in ASCII
        "MAVEN_OPTS": f"-XX:TieredStopAtLevel=1 {os.environ.get('MAVEN_OPTS', '')}",  # halves its CPU time
    }
    try:
        done = subprocess.run(
            # Without --update-snapshots, Maven repeats a failed download's error for a day.
            [maven, "--batch-mode", "--quiet", "--update-snapshots", *options, _GOAL],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_LIMIT_S,
        )
    except subprocess.TimeoutExpired:
        raise Failure(f"Maven had not finished after {_LIMIT_S} s. Check the network.") from None
    if done.returncode:
        proxy = "the proxy in https_proxy" if options else "https_proxy if you are behind a proxy"
        raise Failure(f"Maven says: {_cause(done.stdout)}. Check the network, {proxy}, and Maven's settings.")


def _proxy_settings(maven: Path, path: Path) -> tuple[list[str], dict[str, str]]:
    """Maven's options and variables for https_proxy, http_proxy and no_proxy, which it does not read.

    They join a copy of its global settings, last, so a proxy in any of its own settings comes first.
    """
    wanted = getproxies_environment()
    exempt = [name.strip().lstrip("*.") for name in wanted.get("no", "").split(",") if name.strip("*. ")]
    if wanted.get("no") == "*" or not (protocols := [each for each in ("https", "http") if each in wanted]):
        return [], {}
    settings, logins = _global_settings(maven), {}
    if (proxies := settings.find("proxies")) is None:
        proxies = ElementTree.SubElement(settings, "proxies")
    for protocol in protocols:
        try:
            url = urlsplit(wanted[protocol] if "://" in wanted[protocol] else f"http://{wanted[protocol]}")
            host, port = url.hostname, url.port or 80
        except ValueError:
            host = None
        if not host or url.scheme != "http":  # its value is not shown, as it may hold a password
            raise Failure(f"Maven needs {protocol}_proxy in the form http://[USER:PASSWORD@]HOST:PORT.")
        fields = {"id": f"{protocol}_proxy", "protocol": protocol, "host": host, "port": str(port)}
        fields["nonProxyHosts"] = "|".join(f"{name}|*.{name}" for name in exempt)
        for key in ("username", "password"):  # by way of variables, so that no file holds them
            if secret := getattr(url, key):
                logins[variable := f"TESTBED_{protocol}_{key}".upper()] = unquote(secret)
                fields[key] = f"${{env.{variable}}}"
        proxy = ElementTree.SubElement(proxies, "proxy")
        for key, text in fields.items():
            ElementTree.SubElement(proxy, key).text = text
    ElementTree.ElementTree(settings).write(path, encoding="utf-8")
    return ["--global-settings", path.name], logins


def _global_settings(maven: Path) -> ElementTree.Element:
    try:
        settings = ElementTree.parse(maven.resolve().parent.parent / "conf/settings.xml").getroot()
    except (OSError, ElementTree.ParseError):
        return ElementTree.Element("settings")
    settings.attrib.clear()
    for element in settings.iter():
        element.tag = element.tag.rpartition("}")[2]  # Maven does not read prefixes of namespaces
    return settings


def _cause(output: str) -> str:
    lines = re.sub(r"\x1b\[[0-9;]*m", "", output).strip().splitlines() or ["nothing"]
    first = next((line for line in lines if line.startswith("[ERROR]")), lines[0])
    return first.removeprefix("[ERROR]").partition(" -> [Help")[0].strip(" .")
