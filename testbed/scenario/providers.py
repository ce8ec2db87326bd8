"""The `[provider]` table of a scenario, for each kind."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from testbed.scenario.openstack import OpenStackSettings
from testbed.scenario.schema import Table

Line = Annotated[str, Field(pattern=r"^[^\r\n\x00]+$")]
# Never starts with a dash, which ssh would take for an option.
Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.:@-]*$")]
FirstPort = Annotated[int, Field(ge=1024, le=65_000)]


class LocalSettings(Table):
    kind: Literal["local"] = "local"
    first_port: FirstPort | None = None


class NetnsSettings(Table):
    kind: Literal["netns"]


class Login(Table):
    host: Word
    user: Word | None = None
    port: int | None = Field(default=None, ge=1, le=65_535)


class Machine(Login):
    data_address: Word | None = None


def _table_for_name(value: Any) -> Any:
    return {"host": value} if isinstance(value, str) else value


Listed = Annotated[Machine, BeforeValidator(_table_for_name)]


class SshSettings(Table):
    kind: Literal["ssh"]
    origin: Listed | None = None
    caches: list[Listed] = Field(default=[])
    edges: list[Listed] = Field(default=[])
    clients: list[Listed] = Field(default=[])

    user: Word | None = None
    identity_file: Line | None = None
    ssh_config: Line | None = None
    jump: Annotated[Login, BeforeValidator(_table_for_name)] | None = None
    proxy_command: Line | None = None
    wait_s: float = Field(default=30, ge=0)

    folder: Line | None = None
    first_port: FirstPort | None = None


ProviderSettings = Annotated[
    LocalSettings | NetnsSettings | SshSettings | OpenStackSettings, Field(discriminator="kind")
]
