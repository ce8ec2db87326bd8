"""What is recorded about a deployment, in `.testbed/<the scenario file's name>/` beside that file."""

import fcntl
import os
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_json, write_json
from testbed.deployment import identity, register
from testbed.deployment.identity import STATE_FILE
from testbed.errors import Failure
from testbed.progress import warn
from testbed.scenario.providers import ProviderSettings
from testbed.transport.host import Host

FORMAT = 1
_LIMIT_MB = 50


class Damaged(InputError):
    """The state file is there, but can't be read."""


@dataclass(frozen=True)
class Site:
    """A host once it has been surveyed and given its ports."""

    host: Host
    folder: str
    python: str
    ports: range


class _Site(BaseModel):
    folder: str
    python: str
    address: str
    first_port: int
    port_count: int


class Record(BaseModel):
    """The state file. Whatever it names is written here before it is made."""

    format: int = FORMAT
    id: str = Field(pattern=r"^[0-9a-f]{12}$")
    scenario: str
    provider: ProviderSettings | None = None
    resources: dict[str, Any] = {}
    hosts: list[Host] = []  # as the provider gave them, once they have answered
    retired: list[Host] = []  # borrowed machines that are no longer listed, until they are cleared
    sites: dict[str, _Site] = {}
    stamps: dict[str, str] = {}  # what each host was sealed with
    unshaped: dict[str, str] = {}  # why tc is not used, by host
    deployed: dict[str, Any] | None = None  # what `deploy` last finished, and None while it is at work


class State:
    def __init__(self, scenario_path: Path) -> None:
        self.scenario_path = scenario_path.parent.resolve() / scenario_path.name
        self.folder = identity.state_folder(self.scenario_path)
        self._locked = False
        self._can_register = True

    @cached_property
    def record(self) -> Record:
        """Blank, until `read` finds one."""
        return Record(id=identity.id_for(self.scenario_path), scenario=str(self.scenario_path))

    @classmethod
    def load(cls, scenario_path: Path) -> "State":
        state = cls(scenario_path)
        state.read()
        return state

    @property
    def id(self) -> str:
        return self.record.id

    @property
    def resources(self) -> dict[str, Any]:
        return self.record.resources

    @resources.setter
    def resources(self, value: dict[str, Any]) -> None:
        self.record.resources = value

    @property
    def prefix(self) -> str:
        """Starts the name of every host's folder, and the tag of every process."""
        return f"testbed-{self.id}-"

    @property
    def sites(self) -> dict[str, Site]:
        hosts = {host.name: host for host in self.record.hosts}
        return {
            name: Site(
                Host(**{**vars(hosts[name]), "address": site.address}),
                site.folder,
                site.python,
                range(site.first_port, site.first_port + site.port_count),
            )
            for name, site in self.record.sites.items()
            if name in hosts
        }

    def set_sites(self, sites: list[Site]) -> None:
        self.record.sites = {
            site.host.name: _Site(
                folder=site.folder,
                python=site.python,
                address=site.host.address,
                first_port=site.ports.start,
                port_count=len(site.ports),
            )
            for site in sites
        }

    def read(self) -> None:
        vars(self).pop("record", None)
        path = self.folder / STATE_FILE
        if path.exists() and not self._is_copy(record := _parse(path)):
            self.record = record.model_copy(update={"scenario": str(self.scenario_path)})

    def save(self) -> None:
        self.register()
        write_json(self.folder / STATE_FILE, self.record.model_dump(mode="json"))

    def register(self) -> None:
        """Bring the register up to date, as for a deployment that was moved or is older than the register."""
        if self.record.provider is None or not self._can_register:
            return
        known = register.find(self.id)
        entry = register.Entry(
            id=self.id,
            scenario=self.scenario_path,
            folder_mark=identity.folder_mark(self.scenario_path.parent),
            created=known.created if known else self._oldest_file_time(),
            hosts=len(self.record.hosts),
            provider=self.record.provider,
            resources={key: value for key, value in self.resources.items() if isinstance(value, str)},
        )
        try:
            if entry != known:
                register.put(entry)
        except (OSError, InputError) as error:
            self._can_register = False
            warn(
                f"the register of deployments can't be written ({error}), so `testbed list` will not show "
                f"this one, and only `testbed destroy --tag {entry.tag}` finds it if its state is lost. "
                "Set XDG_STATE_HOME to a folder that you can write to."
            )

    def scratch(self) -> Path:
        """A private folder whose path is short, for SSH's sockets, and plain, since Ansible expands `$`."""
        folder = identity.scratch_folder(self.id)
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
            raise Failure(f"testbed needs {folder}, which is there but is not a private folder of yours.")
        return folder

    def remove(self) -> None:
        """Delete the state. The register's entry is for the caller to take out."""
        shutil.rmtree(self.scratch(), ignore_errors=True)  # an ssh that is ending removes its own socket
        shutil.rmtree(self.folder)
        if not self.others():
            with suppress(OSError):
                (self.folder.parent / ".gitignore").unlink()
                self.folder.parent.rmdir()

    def others(self) -> list[str]:
        """The other scenario files in this folder that have a deployment."""
        return sorted(
            path.name for path in self.folder.parent.glob("*/") if path.is_dir() and path != self.folder
        )

    def word_of_others(self) -> str:
        return f" Deployed in this folder: {', '.join(self.others())}." if self.others() else ""

    def not_deployed(self) -> InputError:
        advice = f"Run `testbed deploy` first.{self.word_of_others()}"
        return InputError(f"{self.scenario_path} is not deployed. {advice}")

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """The kernel frees the lock however its holder ends."""
        if self._locked:
            yield
            return
        self._make_folder()
        path = self.folder / "lock"
        with path.open("a+") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.fstat(lock.fileno()).st_nlink == 0:  # `destroy` has just removed it
                    raise BlockingIOError
            except BlockingIOError:
                lock.seek(0)
                raise InputError(
                    f"another testbed command (process {lock.read() or 'unknown'}) is using the "
                    f"deployment of {self.scenario_path}. Wait for it to end, or stop it."
                ) from None
            lock.truncate(0)
            print(os.getpid(), end="", file=lock, flush=True)
            self._locked = True
            try:
                yield
            finally:
                self._locked = False

    def _make_folder(self) -> None:
        try:
            self.folder.parent.mkdir(exist_ok=True)
            self.folder.mkdir(mode=0o700, exist_ok=True)
            (self.folder.parent / ".gitignore").write_text("*\n")  # there are keys in here
        except OSError as error:
            raise InputError(
                f"{error.filename}: {error.strerror}. A deployment's state is kept beside its scenario file, "
                "so put that in a folder that you can write to."
            ) from None

    def _is_copy(self, record: Record) -> bool:
        """In a copied folder the state tells of the original's hosts. In a moved one, of its own."""
        entry = register.find(record.id)
        for place in (*([entry.scenario] if entry else []), Path(record.scenario)):
            if identity.holds(place, record.id):
                return not identity.state_folder(place).samefile(self.folder)
        return False

    def _oldest_file_time(self) -> float:
        with suppress(OSError, ValueError):
            return min(path.lstat().st_mtime for path in self.folder.iterdir())
        return time.time()


def _parse(path: Path) -> Record:
    advice = "`testbed destroy` still removes what it can find by its tag."
    try:
        fields = read_json(path, _LIMIT_MB)
    except InputError as error:
        raise Damaged(f"{error} {advice}") from None
    if isinstance(fields, dict) and isinstance(found := fields.get("format"), int) and found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this testbed reads up to {FORMAT}. Upgrade testbed."
        )
    try:
        return Record.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise Damaged(
            f"{path} is damaged ({'.'.join(map(str, first['loc']))}: {first['msg']}). {advice}"
        ) from None
