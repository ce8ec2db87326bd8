"""Fetch JMeter now if this machine has none, so that the first run need not."""

import sys

from optimizer.inputs.errors import InputError
from testbed.cli.terminal import Terminal
from testbed.deployment.shipping.jmeter import refresh
from testbed.errors import Failure
from testbed.progress import reporting_to

try:
    with reporting_to(Terminal()):
        refresh()
except (InputError, Failure) as error:
    sys.exit(f"error: {error}")
