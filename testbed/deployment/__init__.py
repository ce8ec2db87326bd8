"""A testbed's life: making it from a scenario, using its hosts, and removing it."""

from testbed.deployment.deploying import deploy
from testbed.deployment.destroying import destroy
from testbed.deployment.running import Deployment

__all__ = ["Deployment", "deploy", "destroy"]
