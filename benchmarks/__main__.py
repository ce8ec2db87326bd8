"""Runs the benchmarks that are named, or else all of them, each in its own process."""

import subprocess
import sys
import time
from pathlib import Path

MODULES = {
    path.stem: f"benchmarks.{kind}.{path.stem}"
    for kind in ("offline", "live")
    for path in sorted(Path(__file__).with_name(kind).glob("[a-z]*.py"))
}

if unknown := sorted(set(sys.argv[1:]) - set(MODULES)):
    sys.exit(f"There is no benchmark {unknown[0]!r}. Choose from: {', '.join(MODULES)}.")
failed = []
for name in sys.argv[1:] or MODULES:
    print(f"\n== {name}", flush=True)
    began = time.monotonic()
    if subprocess.run([sys.executable, "-m", MODULES[name]], check=False).returncode:
        failed.append(name)
    print(f"({time.monotonic() - began:.0f} s)", flush=True)
sys.exit(f"These did not finish: {', '.join(failed)}" if failed else 0)
