"""One emulated machine: its disk, its config drive, its power and its login."""

import json
import shlex
import subprocess
import time
import uuid

BRIDGE, MTU, USER = "br0", 1442, "debian"  # the MTU is that of a Geneve tenant network
_BOOT_TIMEOUT_S = 1200


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def address_of(number):
    return f"10.77.0.{number}"


def mac_of(number):
    return f"fa:16:3e:00:00:{number:02x}"


def make_disk(path, base):
    kind = "qcow2" if base.suffix == ".qcow2" else "raw"
    subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", "-F", kind, "-b", base, path], check=True)


def make_config_drive(folder, number, public_key, user_data):
    link = {"id": "tap", "type": "ovs", "mtu": MTU, "ethernet_mac_address": mac_of(number)}
    addressing = {"type": "ipv4", "ip_address": address_of(number), "netmask": "255.255.255.0", "routes": []}
    identity = {"uuid": str(uuid.uuid4()), "hostname": f"vm{number}", "public_keys": {"key": public_key}}
    network = {"links": [link], "networks": [{"id": "net", "link": "tap", **addressing}], "services": []}
    data = folder / "drive" / "openstack" / "latest"
    data.mkdir(parents=True)
    (data / "meta_data.json").write_text(json.dumps(identity))
    (data / "network_data.json").write_text(json.dumps(network))
    if user_data:
        (data / "user_data").write_text(user_data)
    pack = ["genisoimage", "-quiet", "-r", "-J", "-V", "config-2", "-o", folder / "config.iso"]
    subprocess.run([*pack, folder / "drive"], check=True)


def qemu_command(image, folder, tap, mac, *, cpus=1, memory_mb=2048, mtu=MTU):
    """Boots disk.qcow2 and config.iso of `folder`. With several CPUs, the network card has as many queues."""
    # Without its guards against speculation, which an emulated CPU does not need, the kernel is much faster.
    kernel_options = "root=/dev/vda ro console=ttyS0 mitigations=off no_timer_check"
    return [
        *("qemu-system-x86_64", "-accel", "tcg", "-nodefaults", "-display", "none"),
        *("-m", str(memory_mb), "-smp", str(cpus), "-device", "virtio-rng-pci"),
        *("-kernel", image / "vmlinuz", "-initrd", image / "initrd.img", "-append", kernel_options),
        *("-drive", f"file={folder}/disk.qcow2,if=virtio"),
        *("-drive", f"file={folder}/config.iso,if=virtio,format=raw,readonly=on"),
        *("-netdev", f"tap,id=net,ifname={tap},script=no,downscript=no,queues={cpus}"),
        *("-device", f"virtio-net-pci,netdev=net,mac={mac},mq=on,host_mtu={mtu}"),
        *("-chardev", f"file,id=console,path={folder}/console.log,append=on", "-serial", "chardev:console"),
    ]


class Guest:
    def __init__(self, image, folder, key, number, cpus):
        self.folder, self.key = folder, key
        self.address = address_of(number)
        self._tap = f"tap-{folder.name[-8:]}"
        self._command = qemu_command(image, folder, self._tap, mac_of(number), cpus=cpus)
        self._qemu = None

    @property
    def login(self):
        return f"{USER}@{self.address}"

    @property
    def console(self):
        return (self.folder / "console.log").read_text(errors="replace")

    def run(self, command, *, root=False, check=True, timeout=900):
        """The output of a shell command. Without `check`, the whole CompletedProcess."""
        options = ["BatchMode=yes", "ConnectTimeout=30", "ServerAliveInterval=30", "LogLevel=ERROR"]
        options += ["StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null"]
        ssh = ["ssh", "-nF/dev/null", "-i", self.key, *(f"-o{option}" for option in options), self.login]
        command = f"sudo sh -c {shlex.quote(command)}" if root else command
        done = subprocess.run([*ssh, command], capture_output=True, text=True, timeout=timeout)
        assert not check or done.returncode == 0, f"{command}: {done.returncode}\n{done.stdout}{done.stderr}"
        return done.stdout if check else done

    def wait(self, until="true"):
        """Until the guest takes the key, and this shell command succeeds there."""
        deadline = time.monotonic() + _BOOT_TIMEOUT_S
        while self.run(until, check=False).returncode:
            is_on = self._qemu.poll() is None
            assert is_on and time.monotonic() < deadline, f"waited for `{until}`:\n{self.console[-3000:]}"
            time.sleep(2)
        return self

    def reboot(self):
        """An orderly restart. Returns when the guest takes the key again."""
        boot_id = "/proc/sys/kernel/random/boot_id"
        before = self.run(f"cat {boot_id}").strip()
        self.run("systemctl reboot", root=True, check=False)
        self.wait(f"! grep -q {before} {boot_id}")

    def cut_power(self):
        """What the guest had not yet written to its disk is lost."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.communicate()
            self._qemu = None

    def power_on(self, *options):
        """Returns at once: see `wait`."""
        command = ["setpriv", "--pdeathsig", "KILL", *self._command, "-qmp", "stdio", *options]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._qemu = subprocess.Popen(command, **pipes, text=True, start_new_session=True)
        self._ask("qmp_capabilities")
        ip(f"link set {self._tap} mtu {MTU} master {BRIDGE} up")
        return self

    def freeze(self):
        self._ask("stop")

    def thaw(self):
        self._ask("cont")

    def save(self):
        """Write the memory beside the disk, and switch off."""
        self.freeze()
        self._ask("migrate-set-parameters", **{"max-bandwidth": 1 << 34})
        self._ask("migrate", uri=f"exec:cat > {shlex.quote(str(self.folder / 'memory'))}")
        while (status := self._ask("query-migrate")["status"]) != "completed":
            assert status != "failed"
            time.sleep(0.2)
        self._qemu.communicate('{"execute": "quit"}\n')
        self._qemu = None

    def restore(self, memory):
        self.power_on("-incoming", f"exec:cat {shlex.quote(str(memory))}")
        while self._ask("query-status")["status"] == "inmigrate":
            time.sleep(0.1)
        self.thaw()

    def _ask(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._qemu.stdin, flush=True)
        for line in self._qemu.stdout:
            answer = json.loads(line)
            assert "error" not in answer, answer
            if "return" in answer:
                return answer["return"]
        raise AssertionError(f"QEMU ended with status {self._qemu.wait()}")
