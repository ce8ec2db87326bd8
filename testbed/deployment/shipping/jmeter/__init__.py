"""JMeter on the controller: the user's own, or one assembled from Apache's jars, and the HLS plugin."""

from testbed.deployment.shipping.jmeter.finding import LAUNCHER, bundle, find, locate, refresh, version_of
from testbed.deployment.shipping.jmeter.plugin import chosen_plugin, prepare, sampler_settings

__all__ = [
    "LAUNCHER",
    "bundle",
    "chosen_plugin",
    "find",
    "locate",
    "prepare",
    "refresh",
    "sampler_settings",
    "version_of",
]
