"""A release, taken out of git's history, for comparing with and for upgrading from."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

FIRST, SECOND = "b0e77d6", "3e31d16"
ROOT = Path(__file__).resolve().parent.parent


def check_out(folder: Path, commit: str = FIRST) -> Path:
    """Write the release's files in this folder. It runs on the libraries that are installed now."""
    done = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if done.returncode:
        sys.exit(f"this needs a clone whose history has {commit}: {done.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extraction_filter = lambda member, _: member
        archive.extractall(folder)
    return folder


def compile_all(*trees: Path) -> None:
    """Python may be set not to keep its bytecode, and compiling would then be timed with every command."""
    for tree in trees:
        for package in ("testbed", "optimizer", "analysis"):
            compileall.compile_dir(tree / package, quiet=1)


def testbed(tree: Path, *arguments: str | Path) -> str:
    """Run the `testbed` command of the source in this tree, and give its output."""
    argv = [sys.executable, "-P", "-m", "testbed", *map(str, arguments)]
    done = subprocess.run(argv, env={**os.environ, "PYTHONPATH": str(tree)}, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"testbed {arguments[0]} failed in {tree}:\n{done.stderr}")
    return done.stdout
