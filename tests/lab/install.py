"""Installing the services, once for each set of pins, outside the checkout."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
# Guests have a uid of their own, which must be able to pass through every folder above their homes.
CACHE = Path(os.environ.get("TESTBED_LAB", "/var/cache/testbed-lab"))


def check_machine():
    assert os.geteuid() == 0, "the OpenStack lab makes network namespaces, which needs root"
    assert any(Path("/usr/lib").glob("*/libnss_wrapper.so")), "the OpenStack lab needs libnss-wrapper"


def install():
    """The folder that holds the services' `venv`, and whatever else depends on their versions."""
    pins = HERE / "requirements.txt"
    folder = CACHE / hashlib.sha256(pins.read_bytes()).hexdigest()[:8]
    if not (folder / "installed").exists():
        uv = Path(sys.executable).with_name("uv")
        python = shutil.which("python3.11", path="/usr/bin") or "3.11"
        venv = folder / "venv"
        subprocess.run([uv, "venv", "-q", "--no-project", "--clear", "--python", python, venv], check=True)
        # The services run with a clean environment, so they keep the bytecode of the part that they load.
        subprocess.run([uv, "pip", "sync", "-q", "--python", venv / "bin" / "python", pins], check=True)
        (folder / "installed").touch()
    return folder
