"""Which sampler JMeter plays with: its own HTTP sampler, or BlazeMeter's HLS plugin."""

import base64
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from testbed.hosts.client.job import Job
from testbed.hosts.client.protocol import ClientFailed

STOCK, PLUGIN = "stock", "hls-plugin"
PLUGIN_TITLE = "HLS plugin"  # among the versions that a client reports
_PLUGIN_RECORD = "META-INF/maven/com.blazemeter.jmeter/jmeter-bzm-hls/pom.properties"
NO_PLUGIN = (
    'clients.sampler is "hls-plugin", but this JMeter does not have BlazeMeter\'s HLS plugin, and testbed '
    "can't fetch it. Set clients.hls_plugin to your jmeter-bzm-hls jar, or name a JMeter that has the "
    "plugin in clients.jmeter. See docs/reference/jmeter.md."
)
TWO_PLUGINS = "clients.hls_plugin is set, but JMeter would load its own {} instead. Remove one of them."


class JMeterFailed(ClientFailed):
    pass


@dataclass(frozen=True)
class Sampler:
    name: str
    version: str | None = None  # the stock sampler's is JMeter's own
    jars: tuple[str, ...] = ()  # to add to JMeter's

    @property
    def plan(self) -> str:
        return "blazemeter.jmx" if self.name == PLUGIN else "stock.jmx"


def set_up_sampler(job: Job) -> Sampler:
    """The job's sampler, or the plugin if it names none and there is one. Jars that it brings are saved."""
    assert job.jmeter
    if job.sampler == STOCK:
        return Sampler(STOCK)
    installed = installed_plugin(Path(job.jmeter[-1]).parent.parent)
    if installed and job.plugin_jars:
        raise JMeterFailed(TWO_PLUGINS.format(installed))
    if installed:
        return Sampler(PLUGIN, plugin_version(installed))
    if job.plugin_jars:
        jars = tuple(f"plugin-{number}.jar" for number in range(len(job.plugin_jars)))
        for name, body in zip(jars, job.plugin_jars, strict=True):
            Path(name).write_bytes(base64.b64decode(body))
        return Sampler(PLUGIN, job.plugin_version, jars)
    if job.sampler == PLUGIN:
        raise JMeterFailed(NO_PLUGIN)
    return Sampler(STOCK)


def installed_plugin(home: Path) -> Path | None:
    """The plugin's jar in this JMeter."""
    return min(home.glob("lib/ext/jmeter-bzm-hls*.jar"), default=None)


def plugin_version(jar: Path) -> str:
    """As Maven recorded it in the jar, else as the file's name gives it."""
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(jar) as opened:
        if found := re.search(r"(?m)^version=(\S+)", opened.read(_PLUGIN_RECORD).decode(errors="replace")):
            return found[1]
    return found[1] if (found := re.search(r"-(\d[\w.-]*)$", jar.stem)) else "unknown"
