"""JMeter on the controller: the user's own, or one assembled from Apache's jars."""

from testbed.deployment.shipping.jmeter.assembling import LAUNCHER
from testbed.deployment.shipping.jmeter.finding import bundle, find, locate, refresh, version_of

__all__ = ["LAUNCHER", "bundle", "find", "locate", "refresh", "version_of"]
