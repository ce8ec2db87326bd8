"""Starting and stopping the lab."""

import fcntl
import itertools
import secrets
import shlex
import shutil
import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

from tests.lab import seed
from tests.lab.config import write_config
from tests.lab.install import CACHE, HERE, check_machine, install

SERVICES = ("keystone", "glance", "placement", "neutron", "nova")
_DIES_WITH_US = ("setpriv", "--pdeathsig", "KILL")
# Nova gets process and mount namespaces of its own, so its guests and their namespaces end when it does.
# The shell is their init, and reaps the daemons that they leave.
_CONTAINED = (
    *("unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "bash", "-c"),
    *('mkdir -p /run/netns && mount -t tmpfs lab /run/netns && { "$@" & wait $!; }', "init"),
)


@contextmanager
def running_lab(image=None):
    """With an `image` of tests/guests, its VMs are emulated guests. Several labs may run at once."""
    check_machine()
    CACHE.mkdir(parents=True, exist_ok=True)
    with _locked(CACHE / "install.lock"):
        installed = install()
    with _free_folder(installed) as state, closing(Lab(installed, state, image)) as lab:
        lab.start()
        yield lab


@contextmanager
def _locked(path, how=fcntl.LOCK_EX):
    with open(path, "w") as lock:
        fcntl.flock(lock, how)
        yield


@contextmanager
def _free_folder(installed):
    """It stays afterwards, for its logs, until another lab takes it."""
    with ExitStack() as stack:
        for number in itertools.count():
            with suppress(BlockingIOError):
                stack.enter_context(
                    _locked(installed / f"state-{number}.lock", fcntl.LOCK_EX | fcntl.LOCK_NB)
                )
                break
        yield installed / f"state-{number}"


class Lab:
    def __init__(self, installed, state, image):
        self._installed = installed
        self._image = image
        self._processes = {}
        self.state = state
        self.ports = dict(zip(SERVICES, _free_ports(len(SERVICES)), strict=True))
        self._password = secrets.token_hex(12)

    def auth(self, user):
        """Each user has a project of the same name."""
        return {
            "auth_url": f"http://127.0.0.1:{self.ports['keystone']}/v3",
            "username": user,
            "password": self._password,
            "project_name": user,
            "user_domain_id": "default",
            "project_domain_id": "default",
        }

    @property
    def proxy_command(self):
        """For ssh_config: reaches any guest."""
        gateway = f"--net=/proc/{self._processes['nova'].pid}/root/run/netns/gateway"
        relay = [sys.executable, "-IS", str(HERE / "relay.py"), str(self.state / "db" / "neutron.db")]
        return shlex.join(["nsenter", gateway, *relay, "%h", "%p"])

    def wire_to_hypervisor(self, segment):
        """What an agent would report of a routed network's segment."""
        with closing(sqlite3.connect(self.state / "db" / "neutron.db", timeout=60)) as database, database:
            wire = "insert or ignore into segmenthostmappings (segment_id, host) values (?, 'lab')"
            database.execute(wire, [segment.id])

    @contextmanager
    def cell_down(self):
        """Every query for the VMs of its one cell fails."""
        with closing(sqlite3.connect(self.state / "db" / "nova_cell1.db", timeout=60)) as database:
            database.execute("alter table instances rename to out_of_reach")
            try:
                yield
            finally:
                database.execute("alter table out_of_reach rename to instances")

    def start(self):
        shutil.rmtree(self.state, ignore_errors=True)
        for name in ("etc", "db", "keys", "tmp", "log", "images", "nova", "nova/instances"):
            (self.state / name).mkdir(mode=0o700, parents=True)
        driver = "qemu_driver.QemuDriver" if self._image else "netns_driver.NetnsDriver"
        write_config(self.state, self._installed / "venv", self.auth("service"), driver)
        with _locked(self._installed / "empty.lock"):
            self._make_databases()
        for name in ("keystone", "glance", "placement", "neutron"):
            self._serve(name)
        self._manage(
            *("keystone", "bootstrap", "--bootstrap-password", self._password),
            *("--bootstrap-region-id", "RegionOne", "--bootstrap-public-url", self.auth("admin")["auth_url"]),
        )
        self._await("keystone")
        seed.catalog(self)
        self._await("placement")
        self._serve("nova", _CONTAINED)
        for name in ("glance", "neutron", "nova"):
            self._await(name)
        seed.offerings(self)

    def close(self):
        for process in self._processes.values():
            process.kill()
            process.wait()
        refused = self.state / "log" / "refused.log"
        assert not refused.exists(), f"a service tried to leave loopback:\n{refused.read_text()}"

    def _make_databases(self):
        """Migrating takes most of a first start, so the empty databases are kept."""
        kept = self._installed / "empty"
        if not kept.exists():
            with ThreadPoolExecutor() as pool:
                for job in [pool.submit(self._migrate_nova), pool.submit(self._migrate_others)]:
                    job.result()
            self._run("use-wal")
            for name in ("db", "keys"):
                shutil.copytree(self.state / name, self.state / "empty" / name)
            (self.state / "empty").rename(kept)
        shutil.copytree(kept, self.state, dirs_exist_ok=True)
        self.state.chmod(0o755)
        # Nova's cells record where their databases are.
        with closing(sqlite3.connect(self.state / "db" / "nova_api.db")) as database, database:
            for cell in ("cell0", "cell1"):
                move = "update cell_mappings set database_connection = ? where name = ?"
                database.execute(move, [self._cell_database(cell), cell])

    def _cell_database(self, cell):
        return f"sqlite:///{self.state}/db/nova_{cell}.db?timeout=60"

    def _migrate_nova(self):
        self._manage("nova", "api_db", "sync")
        self._manage("nova", "cell_v2", "map_cell0", "--database_connection", self._cell_database("cell0"))
        self._manage("nova", "cell_v2", "create_cell", "--name", "cell1")
        self._manage("nova", "db", "sync")

    def _migrate_others(self):
        self._manage("keystone", "db_sync")
        for keys in ("fernet_setup", "credential_setup"):
            self._manage("keystone", keys, "--keystone-user", "0", "--keystone-group", "0")
        self._manage("glance", "db", "sync")
        self._manage("placement", "db", "sync")
        self._run("neutron-schema")

    def _manage(self, service, *arguments):
        config = self.state / "etc" / ("glance-api.conf" if service == "glance" else f"{service}.conf")
        self._run("tool", f"{service}-manage", "--config-file", config, *arguments)

    def _run(self, *arguments):
        done = subprocess.run(self._command(*arguments), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    def _serve(self, name, wrapper=()):
        command = [*_DIES_WITH_US, *wrapper, *self._command("serve", name, str(self.ports[name]))]
        with open(self.state / "log" / f"{name}.log", "w") as log:
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def _command(self, *arguments):
        """With a clean environment: no proxy and no OS_* variable."""
        return [
            *("env", "-i", "PATH=/usr/sbin:/usr/bin", f"HOME={self.state}/tmp", f"TMPDIR={self.state}/tmp"),
            *(f"LAB_STATE={self.state}", f"LAB_IMAGE={self._image}", f"PYTHONPATH={self.state}/plugins"),
            *(
                self._installed / "venv" / "bin" / "python",
                HERE / "services" / "run.py",
                self.state,
                *arguments,
            ),
        ]

    def _await(self, name):
        deadline = time.monotonic() + 300
        while self._processes[name].poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.ports[name])) == 0:
                    return
            time.sleep(0.1)
        log = (self.state / "log" / f"{name}.log").read_text()
        raise AssertionError(f"{name} did not start:\n{log[-3000:]}")


def _free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]
