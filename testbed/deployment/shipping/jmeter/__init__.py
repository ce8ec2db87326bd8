"""JMeter on the controller: the user's own, or one assembled from Apache's jars."""

from testbed.deployment.shipping.jmeter.finding import LAUNCHER, bundle, find, locate, version_of

__all__ = ["LAUNCHER", "bundle", "find", "locate", "version_of"]
