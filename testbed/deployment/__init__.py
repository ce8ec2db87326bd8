"""A testbed's life: making it from a scenario, using its hosts, and removing it."""

from testbed.deployment.deployed import Deployment
from testbed.deployment.deploying import deploy
from testbed.deployment.destroying import destroy

__all__ = ["Deployment", "deploy", "destroy"]
