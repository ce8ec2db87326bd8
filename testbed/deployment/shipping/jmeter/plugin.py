"""The user's own jar of BlazeMeter's HLS plugin. It is small, so it goes to the clients with each job."""

import base64
import zipfile
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.deployment.shipping.jmeter import finding
from testbed.hosts.client.samplers import (
    NO_PLUGIN,
    PLUGIN,
    STOCK,
    TWO_PLUGINS,
    installed_plugin,
    plugin_version,
)
from testbed.scenario.tables import Clients

_SAMPLER_CLASS = "com/blazemeter/jmeter/hls/logic/HlsSampler.class"
_PARSER_CLASS = "com/comcast/viper/hlsparserj/PlaylistFactory.class"
_LARGEST_JAR_MB = 50


def prepare(clients: Clients) -> None:
    """Before a deployment is made: refuse wrong settings, and replace an earlier release's JMeter."""
    chosen_plugin(clients)
    if finding.find(clients.jmeter):
        finding.refresh(clients.jmeter)


def chosen_plugin(clients: Clients) -> Path | None:
    """The jar of the plugin that these settings play with, or None for the stock sampler."""
    if clients.sampler == STOCK:
        return None
    home = finding.find(clients.jmeter)
    installed = installed_plugin(home) if home else None
    if clients.hls_plugin and installed:
        raise InputError(TWO_PLUGINS.format(installed))
    if clients.hls_plugin:
        return plugin_jars(clients.hls_plugin)[0]
    if clients.sampler == PLUGIN and not installed:
        raise InputError(NO_PLUGIN)
    return installed


def sampler_settings(clients: Clients) -> dict[str, Any]:
    """The fields of a client's job that choose the sampler."""
    settings: dict[str, Any] = {"sampler": clients.sampler} if clients.sampler else {}
    if clients.hls_plugin and clients.sampler != STOCK:
        jars = plugin_jars(clients.hls_plugin)
        settings["plugin_jars"] = [base64.b64encode(jar.read_bytes()).decode() for jar in jars]
        settings["plugin_version"] = plugin_version(jars[0])
    return settings


def plugin_jars(jar: Path) -> list[Path]:
    """The plugin, then its playlist parser, which lies beside it or, as in JMeter's lib, one folder up."""
    classes = _names_in(jar)
    if _SAMPLER_CLASS not in classes:
        raise InputError(
            f"clients.hls_plugin ({jar}) does not hold BlazeMeter's sampler. Name jmeter-bzm-hls-VERSION.jar."
        )
    if _PARSER_CLASS in classes:
        return [jar]
    for folder in (jar.parent, jar.parent.parent):
        for parser in sorted(folder.glob("hlsparserj*.jar"), reverse=True):
            if _PARSER_CLASS in _names_in(parser):
                return [jar, parser]
    raise InputError(f"clients.hls_plugin ({jar}) needs its library hlsparserj. Put that jar beside it.")


def _names_in(jar: Path) -> list[str]:
    try:
        if jar.stat().st_size > _LARGEST_JAR_MB * 1e6:
            raise InputError(f"clients.hls_plugin: {jar} is over {_LARGEST_JAR_MB} MB. Is it the right jar?")
        with zipfile.ZipFile(jar) as opened:
            return opened.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or "it is not a whole jar"
        raise InputError(f"clients.hls_plugin: can't read {jar}: {reason}. Name the plugin's jar.") from None
