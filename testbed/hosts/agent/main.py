"""`agent.pyz VERB` takes its arguments as JSON on stdin, and answers in JSON on stdout.

`agent.pyz run MODULE ...` runs a module of the shipped code instead, and `agent.pyz follow` a rate trace.
"""

import importlib
import json
import os
import runpy
import sys

from . import Trouble

_MODULE_OF_VERB = {
    "survey": "host",
    "check": "host",
    "audit": "host",
    "seal": "host",
    "wipe": "host",
    "versions": "host",
    "jmeter_command": "host",
    "lacking": "bundles",
    "unpack": "bundles",
    "fill": "fill",
    "serve": "service",
    "start": "service",
    "stop": "service",
    "serve_proxy": "proxy",
    "restart_proxy": "proxy",
    "stop_proxy": "proxy",
    "remove_proxy": "proxy",
    "report_proxy": "proxy",
    "vet_proxy": "proxy",
    "shape": "throttle",
    "retune": "throttle",
    "classes": "throttle",
    "impair": "impairment",
    "netem_losses": "impairment",
    "drop_from": "impairment",
    "nftables_losses": "impairment",
}


def main() -> None:
    verb = sys.argv[1]
    if verb == "run":
        _run_shipped(sys.argv[2:])
        return
    if verb == "follow":
        importlib.import_module(f"{__package__}.rate_trace").follow()
        return
    os.umask(0o022)  # Apache's workers may be another user
    function = getattr(importlib.import_module(f"{__package__}.{_MODULE_OF_VERB[verb]}"), verb)
    try:
        print(json.dumps(function(**json.load(sys.stdin))))
    except (Trouble, OSError) as error:
        sys.exit(str(error))


def _run_shipped(argv: list[str]) -> None:
    sys.path[:1] = [os.path.abspath(folder) for folder in ("code", "libraries", "rules")]
    sys.argv = argv
    runpy.run_module(argv[0], run_name="__main__", alter_sys=True)
