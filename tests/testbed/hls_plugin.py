"""BlazeMeter's real plugin can't be fetched, so its tests run only when TESTBED_HLS_PLUGIN names its jar."""

import os
from pathlib import Path

import pytest

PLUGIN = Path(os.environ.get("TESTBED_HLS_PLUGIN", "")).absolute()
needs_plugin = pytest.mark.skipif(
    "TESTBED_HLS_PLUGIN" not in os.environ, reason="TESTBED_HLS_PLUGIN is not set"
)
