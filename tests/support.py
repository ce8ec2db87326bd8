"""What tests of every package share."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests import warm_start

ROOT = Path(__file__).resolve().parent.parent
CASES = ROOT / "tests" / "cases"
COMMAND = str(Path(sys.executable).with_name("testbed"))


def cli(*arguments, cwd=None, status=0, timeout=500, env=None):
    """Run the installed command as a user would, and check its exit status."""
    argv = [COMMAND, *map(str, arguments)]
    done = warm_start.run(argv, cwd, timeout) if env is None else None
    done = done or subprocess.run(argv, cwd=cwd, env=env, capture_output=True, text=True, timeout=timeout)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


def public_data(name):
    """Other people's sample files, which are not ours to commit. The test is skipped without them."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public sample {name} is not on this machine")
    return path
