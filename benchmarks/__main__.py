"""Runs every benchmark, one after another, each in its own process."""

import subprocess
import sys

NAMES = (
    "startup",
    "solver",
    "simulator",
    "adaptive_crowd",
    "balanced",
    "intervals",
    "analyze",
    "edge",
    "deploy",
    "playbooks",
    "speedup",
    "crowds",
    "routing",
    "viewers",
)

failed = []
for name in NAMES:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"These did not finish: {', '.join(failed)}" if failed else 0)
