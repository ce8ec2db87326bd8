"""Nova virt driver whose servers are emulated QEMU guests, set up by cloud-init from Nova's config drive.

Every server boots the image of tests/guests that LAB_IMAGE names. The guests hang on bridges in the "gateway"
namespace, which has no route out and serves their apt repository, so keep the default subnet_range.
"""

import copy
import os
import pathlib
import runpy
import subprocess
import sys

from nova.api.metadata.base import InstanceMetadata
from nova.virt.configdrive import ConfigDriveBuilder
from nova.virt.netns_driver import GATEWAY, NetnsDriver, folder_of, inside, ip, namespace_of, run

IMAGE = pathlib.Path(os.environ["LAB_IMAGE"])
# By its path, since the package around it needs testbed, which Nova's environment lacks.
GUEST = runpy.run_path(str(pathlib.Path(__file__).parents[2] / "guests" / "guest.py"))


class QemuDriver(NetnsDriver):
    def init_host(self, host):
        super().init_host(host)
        self._vifs, self._qemu = {}, {}
        serve = [sys.executable, "-m", "http.server", "-d", IMAGE / "repo", "8000"]
        subprocess.Popen([*inside(GATEWAY), *serve], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def _plug(self, guest, device, vif):
        self._join_bridge(guest, vif)
        vif = self._vifs[guest] = copy.deepcopy(vif)
        # The lab has no DHCP agent and no router, so the guest gets a static address and no default route.
        vif["network"]["subnets"][0].update(gateway=None, meta={})

    def _write_guest(self, instance):
        folder = folder_of(instance)
        folder.mkdir(parents=True)
        GUEST["make_disk"](folder / "disk.qcow2", IMAGE / "root.img")
        network_info = type(instance.get_network_info())([self._vifs[namespace_of(instance)]])
        with ConfigDriveBuilder(InstanceMetadata(instance, network_info=network_info)) as drive:
            drive.make_drive(str(folder / "config.iso"))

    def _start(self, instance):
        folder, vif = folder_of(instance), self._vifs[namespace_of(instance)]
        tap, mtu = "tap" + vif["id"][:8], vif["network"]["meta"]["mtu"]
        size = {"cpus": instance.flavor.vcpus, "memory_mb": instance.flavor.memory_mb, "mtu": mtu}
        qemu = GUEST["qemu_command"](IMAGE, folder, tap, vif["address"], **size)
        run(*inside(GATEWAY), *qemu, "-daemonize", "-pidfile", folder / "qemu.pid")
        self._qemu[instance.uuid] = (folder / "qemu.pid").read_text().strip()
        bridge = self._join_bridge(namespace_of(instance), vif)
        ip(GATEWAY, f"link set {tap} mtu {mtu} master {bridge} up")
        ip(GATEWAY, f"neighbour flush dev {bridge}")

    def _stop(self, instance):
        if pid := self._qemu.pop(instance.uuid, None):
            run("sh", "-c", f"kill -9 {pid}; tail --pid {pid} -s 0.1 -f /dev/null")
