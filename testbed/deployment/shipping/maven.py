"""Fetching jars with Maven, which knows the user's mirror, proxy and certificates."""

import hashlib
import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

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
    environment = {
        **os.environ,
        "LC_ALL": "C.UTF-8",  # in the locale of a bare login, Java can open only paths in ASCII
        "MAVEN_OPTS": f"-XX:TieredStopAtLevel=1 {os.environ.get('MAVEN_OPTS', '')}",  # halves its CPU time
    }
    try:
        done = subprocess.run(
            # Without --update-snapshots, Maven repeats a failed download's error for a day.
            [maven, "--batch-mode", "--quiet", "--update-snapshots", _GOAL],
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
        raise Failure(f"Maven says: {_cause(done.stdout)}. Check the network and Maven's settings.")


def _cause(output: str) -> str:
    lines = re.sub(r"\x1b\[[0-9;]*m", "", output).strip().splitlines() or ["nothing"]
    first = next((line for line in lines if line.startswith("[ERROR]")), lines[0])
    return first.removeprefix("[ERROR]").partition(" -> [Help")[0].strip(" .")
