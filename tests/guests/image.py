"""The guests' disk image, built once for each recipe and kept outside the checkout."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

CACHE = Path(os.environ.get("TESTBED_GUESTS", "/var/cache/testbed-guests"))
_RECIPE = Path(__file__).resolve().with_name("build-image")


def digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


def cached(folder, fill):
    """`folder`, after `fill(folder)` has run to its end once. Other processes wait for it."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "finished").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            fill(folder)
            (folder / "finished").touch()
    return folder


def image(suite="bookworm"):
    """The folder that build-image makes for a Debian release."""
    assert os.geteuid() == 0, "guests need root, for their image and their network"
    folder = CACHE / f"{suite}-{digest(_RECIPE.read_text())}"
    return cached(folder, lambda folder: subprocess.run([_RECIPE, suite, folder], check=True))
