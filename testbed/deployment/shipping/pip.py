"""Fetching from the package index with pip, which knows the user's mirror, proxy and certificates."""

import subprocess
import sys

from testbed.errors import Failure


def run_pip(purpose: str, *arguments: str) -> None:
    quiet = ["--quiet", "--no-input", "--disable-pip-version-check"]
    done = subprocess.run(
        [sys.executable, "-P", "-m", "pip", *arguments, "--only-binary=:all:", *quiet],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        cause = " ".join(done.stderr.strip().splitlines()[-2:])
        raise Failure(f"pip could not fetch {purpose}: {cause}")
