"""The `[provider]` table of a scenario with `kind = "openstack"`."""

import ipaddress
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from testbed.scenario.schema import Table

TAG_PATTERN = r"testbed-[a-z0-9][a-z0-9-]{0,31}"


def _ipv4_range(text: str) -> str:
    try:
        return str(ipaddress.IPv4Network(text))
    except ValueError as error:
        raise ValueError(f"{error}. Give an IPv4 range such as 192.0.2.0/24") from None


def _ipv4_address(text: str) -> str:
    try:
        return str(ipaddress.IPv4Address(text))
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address") from None


def _switch_or_address(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    try:
        return _ipv4_address(value if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(
            'write true or false, or an address of the project\'s such as "203.0.113.7"'
        ) from None


def _as_text(key: str, value: Any) -> str:
    """Nova takes only text, but `cern-waitdns = false` is what a user would write."""
    if not isinstance(value, str | int | float):
        raise ValueError(f"the value of {key!r} must be text. Put a key that has a dot in quotes")
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if len(text) > 255:
        raise ValueError(f"the value of {key!r} has {len(text)} characters, and Nova takes 255")
    return text


def _pairs(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError('write it as { key = "value" }')
    return table


def _metadata(table: Any) -> dict[str, str]:
    for key in _pairs(table):
        if not re.fullmatch(r"[A-Za-z0-9_:. -]{1,255}", key):
            raise ValueError(f"Nova refuses the key {key!r}. Use letters, digits, spaces and - _ : .")
        if key.startswith("testbed_"):
            raise ValueError(f"keys that start with testbed_ are testbed's own. Rename {key!r}")
    return {key: _as_text(key, value) for key, value in table.items()}


def _hints(table: Any) -> dict[str, str | list[str]]:
    return {
        key: [_as_text(key, each) for each in value] if isinstance(value, list) else _as_text(key, value)
        for key, value in _pairs(table).items()
    }


Name = Annotated[str, Field(min_length=1, max_length=255)]
Range = Annotated[str, AfterValidator(_ipv4_range)]
Address = Annotated[str, AfterValidator(_ipv4_address)]


class RoleFlavors(Table):
    origin: Name | None = None
    cache: Name | None = None
    edge: Name | None = None
    client: Name | None = None


class OpenStackSettings(Table):
    kind: Literal["openstack"]
    cloud: Name | None = None
    region: Name | None = None
    tag: Annotated[str, Field(pattern=f"^{TAG_PATTERN}$")] | None = None

    image: Name
    ssh_user: Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$")] | None = None
    flavor: Name | None = None
    flavors: RoleFlavors = RoleFlavors()
    volume_gb: int = Field(default=20, ge=1)
    availability_zone: Name | None = None
    spread_caches: Literal["no", "prefer", "require"] = "no"
    boot_timeout_s: float = Field(default=600, gt=0)
    scheduler_hints: Annotated[dict[str, str | list[str]], BeforeValidator(_hints)] = Field(default={})
    metadata: Annotated[dict[str, str], BeforeValidator(_metadata)] = Field(default={})
    user_data: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = None

    network: Name | None = None
    subnet_range: Range = "10.77.0.0/24"
    dns: list[Address] = Field(default=[])
    external_network: Name | None = None
    floating_ip: Annotated[bool | str | None, BeforeValidator(_switch_or_address)] = None
    make_ports: bool = True
    security_group: bool = True
    ssh_from: list[Range] = Field(default=["0.0.0.0/0"], min_length=1)
    proxy_command: Annotated[str, Field(pattern=r"^[^\r\n]+$")] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> "OpenStackSettings":
        names_an_address = isinstance(self.floating_ip, str)
        if self.floating_ip and self.external_network is None and not (names_an_address and self.network):
            given = f'"{self.floating_ip}"' if names_an_address else "true"
            raise ValueError(f"floating_ip = {given} needs external_network, the network that it comes from")
        if not self.security_group and self.ssh_from != ["0.0.0.0/0"]:
            raise ValueError("ssh_from is a rule of the security group. Remove it, or security_group = false")
        if "group" in self.scheduler_hints and self.spread_caches != "no":
            raise ValueError(
                "a VM can be in one server group only. Remove spread_caches, or the hint `group`"
            )
        if not self.make_ports and self.network is None:
            raise ValueError("make_ports = false is for a network of the cloud's. Name it in `network`")
        return self

    @property
    def wants_floating_ip(self) -> bool:
        """Whether a new one is allocated."""
        if self.floating_ip is not None:
            return self.floating_ip is True
        return self.external_network is not None and self.proxy_command is None
