"""Debian's kernel with only BusyBox and tc and no network card, for what needs only a real kernel."""

import re
import shutil
import subprocess
from pathlib import Path

from tests.guests.image import CACHE, cached

_MODULES = ("sch_htb", "sch_tbf", "sch_netem", "cls_u32")
_INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs none /dev
for module in /*.ko*; do insmod $module; done
sh -e /script >/dev/ttyS1 2>&1 </dev/null
sleep 1
poweroff -f
"""


def run_on_bare_kernel(folder, script):
    """Boot under emulation, run the shell script as root, and give its output."""
    unpacked, root = cached(CACHE / "bare-kernel", _unpack_packages), Path(folder, "root")
    for name in ("bin", "dev"):
        (root / name).mkdir(parents=True)
    busybox = shutil.copy(next(unpacked.rglob("bin/busybox")), root / "bin")
    tc = shutil.copy(shutil.which("tc", path="/usr/sbin:/sbin"), root / "tc")
    for library in re.findall(r"\s(/\S+) \(", subprocess.check_output(["ldd", tc], text=True)):
        (root / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, root / library[1:])
    for module in _MODULES:
        shutil.copy(next(unpacked.rglob(f"{module}.ko*")), root)
    (root / "script").write_text(script)
    (root / "init").write_text(_INIT)
    (root / "init").chmod(0o755)
    subprocess.run(["sh", "-c", 'find . | "$0" cpio -o -H newc >../initrd', busybox], cwd=root, check=True)
    command = [
        *(
            "qemu-system-x86_64",
            "-accel",
            "tcg",
            "-nodefaults",
            "-display",
            "none",
            "-no-reboot",
            "-m",
            "256",
        ),
        *("-kernel", next(unpacked.glob("boot/vmlinuz-*")), "-initrd", "initrd"),
        *("-append", "console=ttyS0 quiet panic=-1 mitigations=off no_timer_check"),
        *("-serial", "file:console.log", "-serial", "file:output"),
    ]
    subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, check=True, timeout=600)
    return Path(folder, "output").read_text()


def _unpack_packages(folder):
    depends = subprocess.check_output(["apt-cache", "depends", "linux-image-cloud-amd64"], text=True)
    kernel = re.search(r"linux-image-\d\S+", depends)[0]
    subprocess.run(["apt-get", "-qq", "download", kernel, "busybox-static"], cwd=folder, check=True)
    for package in folder.glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, folder], check=True)
        package.unlink()
