"""Nova virt driver whose servers are network namespaces running sshd (log in as "debian").

Each Neutron network is a bridge, holding the gateway address, in a namespace named "gateway".
Every link is made inside these namespaces, never in the root one. sshd runs
unprivileged, so it does not chroot; nsenter is used because "ip netns exec" and "ip -n" remount /sys.
Guests share the host's files. Security groups, floating IPs and user data have no effect.
A guest's console log is what its sshd prints.
"""

import contextlib
import ipaddress
import os
import pathlib
import shutil
import signal
import subprocess
import threading

from nova.virt import fake

STATE = pathlib.Path(os.environ["LAB_STATE"])
GATEWAY = "gateway"
USER, UID = "debian", 61000


def run(*argv):
    done = subprocess.run(argv, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{argv}: {done.stderr.strip()}")
    return done.stdout


def inside(namespace):
    return "nsenter", f"--net=/run/netns/{namespace}"


def ip(namespace, command):
    run(*inside(namespace), "ip", *command.split())


def add_namespace(name):
    run("ip", "netns", "add", name)
    ip(name, "link set lo up")


def namespace_of(instance):
    return f"guest-{instance.uuid[:8]}"


def folder_of(instance):
    return STATE / "guests" / instance.uuid


def subnet_of(vif):
    subnet = next(each for each in vif["network"]["subnets"] if each["version"] == 4)
    return subnet, ipaddress.ip_network(subnet["cidr"]).prefixlen


class NetnsDriver(fake.FakeDriverWithoutFakeNodes):
    def init_host(self, host):
        super().init_host(host)
        self._lock = threading.Lock()
        self._bridges = {}  # bridge name -> namespaces plugged into it
        self._sshd = {}
        add_namespace(GATEWAY)

    def spawn(
        self,
        context,
        instance,
        image_meta,
        injected_files,
        admin_password,
        allocations,
        network_info=None,
        block_device_info=None,
        power_on=True,
        accel_info=None,
    ):
        add_namespace(namespace_of(instance))
        for index, vif in enumerate(network_info or []):
            self._plug(namespace_of(instance), f"eth{index}", vif)
        self._write_guest(instance)
        super().spawn(
            context,
            instance,
            image_meta,
            injected_files,
            admin_password,
            allocations,
            network_info,
            block_device_info,
            power_on,
            accel_info,
        )
        if power_on:
            self._start(instance)

    def destroy(self, context, instance, *args, **kwargs):
        name = namespace_of(instance)
        if pathlib.Path("/run/netns", name).exists():
            self._stop(instance)
            run("ip", "netns", "delete", name)
        with self._lock:
            for bridge, guests in list(self._bridges.items()):
                guests.discard(name)
                if not guests:
                    ip(GATEWAY, f"link delete {bridge}")
                    del self._bridges[bridge]
        shutil.rmtree(folder_of(instance), ignore_errors=True)
        super().destroy(context, instance, *args, **kwargs)

    def power_off(self, instance, *args, **kwargs):
        super().power_off(instance, *args, **kwargs)
        self._stop(instance)

    def power_on(self, context, instance, *args, **kwargs):  # the fake driver's reboot ends here too
        super().power_on(context, instance, *args, **kwargs)
        self._stop(instance)
        self._start(instance)

    def get_console_output(self, context, instance):
        return (folder_of(instance) / "console.log").read_text(errors="replace")

    def _join_bridge(self, guest, vif):
        subnet, prefix = subnet_of(vif)
        bridge = "br" + vif["network"]["id"][:8]
        with self._lock:
            if bridge not in self._bridges:
                ip(GATEWAY, f"link add {bridge} address 02:00:00:00:00:01 up type bridge")
                self._bridges[bridge] = set()
                ip(GATEWAY, f"address add {subnet['gateway']['address']}/{prefix} dev {bridge}")
            self._bridges[bridge].add(guest)
        return bridge

    def _plug(self, guest, device, vif):
        subnet, prefix = subnet_of(vif)
        bridge, tap = self._join_bridge(guest, vif), "tap" + vif["id"][:8]
        ip(GATEWAY, f"link add {tap} type veth peer name {device} address {vif['address']} netns {guest}")
        ip(GATEWAY, f"link set {tap} master {bridge} up")
        ip(GATEWAY, f"neighbour flush dev {bridge}")  # an address may come back with a new MAC
        ip(guest, f"address add {subnet['ips'][0]['address']}/{prefix} dev {device}")
        ip(guest, f"link set {device} up")

    @staticmethod
    def _user_database(folder):
        return {
            "LD_PRELOAD": str(next(pathlib.Path("/usr/lib").glob("*/libnss_wrapper.so"))),
            "NSS_WRAPPER_PASSWD": f"{folder}/passwd",
            "NSS_WRAPPER_GROUP": f"{folder}/group",
        }

    def _write_guest(self, instance):
        folder = folder_of(instance)
        (folder / "home").mkdir(parents=True)
        (folder / "passwd").write_text(f"{USER}:*:{UID}:{UID}::{folder}/home:/bin/bash\n")
        (folder / "group").write_text(f"{USER}:x:{UID}:\n")
        (folder / "authorized_keys").write_text(instance.key_data or "")
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", f"{folder}/host_key")
        environment = " ".join(f"{k}={v}" for k, v in self._user_database(folder).items())
        (folder / "sshd_config").write_text(
            f"HostKey {folder}/host_key\nAuthorizedKeysFile {folder}/authorized_keys\nSetEnv {environment}\n"
            "PidFile none\nStrictModes no\nUsePAM no\nUseDNS no\nPasswordAuthentication no\n"
            "KbdInteractiveAuthentication no\nSubsystem sftp internal-sftp\n"
        )
        for owned in ("home", "host_key"):
            os.chown(folder / owned, UID, UID)

    def _start(self, instance):
        folder = folder_of(instance)
        with open(folder / "console.log", "a") as log:
            self._sshd[instance.uuid] = subprocess.Popen(
                [
                    *inside(namespace_of(instance)),
                    "setpriv",
                    f"--reuid={UID}",
                    f"--regid={UID}",
                    "--clear-groups",
                    "--no-new-privs",
                    "--inh-caps=+net_bind_service",
                    "--ambient-caps=+net_bind_service",
                    "env",
                    "-i",
                    *(f"{k}={v}" for k, v in self._user_database(folder).items()),
                    "/usr/sbin/sshd",
                    "-D",
                    "-e",
                    "-f",
                    f"{folder}/sshd_config",
                ],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=folder,
                start_new_session=True,
            )

    def _stop(self, instance):
        if sshd := self._sshd.pop(instance.uuid, None):
            sshd.kill()
            sshd.wait()
        for pid in run("ip", "netns", "pids", namespace_of(instance)).split():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
