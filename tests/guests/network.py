"""A private network with no route out, which holds the test, its guests and their apt repository."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path

from testbed.providers.keys import make_key
from tests.guests.guest import BRIDGE, MTU, Guest, address_of, ip, mac_of, make_config_drive, make_disk
from tests.guests.image import cached, digest, image

GATEWAY = address_of(1)
REPOSITORY = f"http://{GATEWAY}:8000/"  # the image's only apt source. Any other port is a dead one
_SNAPSHOT_NUMBER = 2
_CLONE_NEWNET = 0x40000000
# Sorts before cloud-init's file, and so outranks it, after a reboot too.
_MOVE = """
date -s @{now}; hostname vm{number}
printf '[Match]\\nType=ether\\nDriver=virtio_net\\n[Link]\\nMACAddress={mac}\\nMTUBytes={mtu}\\n\
[Network]\\nAddress={address}/24\\n' > /etc/systemd/network/00-moved.network
sync
(sleep 1; networkctl reload) >/dev/null 2>&1 &
"""


@contextmanager
def guest_network(folder, suite="bookworm"):
    """Inside the block, this thread and all that it starts reach the guests, and nothing else.

    So fetch beforehand what `deploy` would download. The namespace has no name, and no two can collide.
    """
    built = image(suite)
    folder = Path(folder) / "guests"
    folder.mkdir(parents=True)
    with ExitStack() as stack:
        stack.callback(_delete_disks, folder)
        stack.enter_context(_new_namespace())
        ip("link set lo up", f"link add {BRIDGE} mtu {MTU} address 02:00:00:00:00:01 up type bridge")
        ip(f"address add {GATEWAY}/24 dev {BRIDGE}")
        serve = [sys.executable, "-m", "http.server", "-b", GATEWAY, "-d", built / "repo", "8000"]
        log = stack.enter_context(open(folder / "repository.log", "w"))
        server = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *serve], stdout=log, stderr=log)
        stack.enter_context(server)
        stack.callback(server.kill)
        yield GuestNetwork(built, folder, stack)


class GuestNetwork:
    def __init__(self, built, folder, stack):
        self._image, self._folder, self._stack = built, folder, stack
        self._numbers = count(11)
        self.key = cached(built / "login", lambda folder: make_key(folder / "key")) / "key"

    def boot(self, user_data=None, cpus=1):
        """A guest at the start of its first boot. `wait` returns once it takes the key."""
        number = next(self._numbers)
        return self._first_boot(self._new_folder(number), number, user_data, cpus)

    def resume(self, packages=(), cpus=1):
        """A guest that is ready: its first boot is over, and it has these packages.

        It is a copy of a cached snapshot, so all such guests have one host key and one machine-id.
        """
        name = f"snapshot-{digest(sorted(packages), cpus, _emulator_version())}"
        snapshot = cached(self._image / name, partial(self._make_snapshot, packages, cpus))
        number = next(self._numbers)
        folder = self._new_folder(number)
        make_disk(folder / "disk.qcow2", snapshot / "disk.qcow2")
        shutil.copy(snapshot / "config.iso", folder)
        guest = self._guest(folder, _SNAPSHOT_NUMBER, cpus)
        guest.restore(snapshot / "memory")
        place = {"number": number, "address": address_of(number), "mac": mac_of(number), "mtu": MTU}
        guest.wait().run(_MOVE.format(now=time.time(), **place), root=True)
        guest.address = address_of(number)
        return guest.wait()

    def provider(self, caches, edges, clients, origin=None, extra=""):
        """The `[provider]` table that gives these guests their roles. A guest may have several."""
        roles = {"caches": caches, "edges": edges, "clients": clients}
        keys = {"kind": "ssh", "identity_file": str(self.key)} | ({"origin": origin.login} if origin else {})
        keys |= {role: [guest.login for guest in guests] for role, guests in roles.items()}
        lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        return f"\n[provider]\n{lines}{extra}"

    def _make_snapshot(self, packages, cpus, folder):
        guest = self._first_boot(folder, _SNAPSHOT_NUMBER, None, cpus).wait()
        guest.wait("test -e /run/cloud-init/result.json")
        if packages:
            install = "DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends"
            guest.run(f"apt-get update -q && {install} {' '.join(packages)}", root=True)
        # Setting the clock of a copy would otherwise start the daily jobs.
        guest.run("systemctl stop '*.timer'; sync", root=True)
        guest.save()

    def _first_boot(self, folder, number, user_data, cpus):
        make_disk(folder / "disk.qcow2", self._image / "root.img")
        make_config_drive(folder, number, make_key(self.key), user_data)
        return self._guest(folder, number, cpus).power_on()

    def _guest(self, folder, number, cpus):
        guest = Guest(self._image, folder, self.key, number, cpus)
        self._stack.callback(guest.cut_power)
        return guest

    def _new_folder(self, number):
        (folder := self._folder / str(number)).mkdir()
        return folder


@contextmanager
def _new_namespace():
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as home:
        assert libc.unshare(_CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        try:
            yield
        finally:
            assert libc.setns(home.fileno(), _CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())


def _emulator_version():
    return subprocess.run(["qemu-system-x86_64", "--version"], capture_output=True, check=True).stdout


def _delete_disks(folder):
    """They are large, and pytest keeps its folders. The console logs stay."""
    for disk in folder.glob("*/disk.qcow2"):
        disk.unlink()
