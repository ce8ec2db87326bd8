"""The `[provider]` table of a scenario with `kind = "openstack"`."""

import ipaddress
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from testbed.scenario.schema import Table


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
    tag: Annotated[str, Field(pattern=r"^testbed-[a-z0-9][a-z0-9-]{0,31}$")] | None = None

    image: Name
    ssh_user: Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$")] | None = None
    flavor: Name | None = None
    flavors: RoleFlavors = RoleFlavors()
    volume_gb: int = Field(default=20, ge=1)
    availability_zone: Name | None = None
    spread_caches: Literal["no", "prefer", "require"] = "no"
    boot_timeout_s: float = Field(default=600, gt=0)

    network: Name | None = None
    subnet_range: Range = "10.77.0.0/24"
    dns: list[Address] = Field(default=[])
    external_network: Name | None = None
    floating_ip: bool | None = None
    ssh_from: list[Range] = Field(default=["0.0.0.0/0"], min_length=1)
    proxy_command: Annotated[str, Field(pattern=r"^[^\r\n]+$")] | None = None

    @model_validator(mode="after")
    def _floating_ip_has_a_source(self) -> "OpenStackSettings":
        if self.floating_ip and self.external_network is None:
            raise ValueError("floating_ip = true needs external_network, the network that it comes from")
        return self

    @property
    def wants_floating_ip(self) -> bool:
        if self.floating_ip is not None:
            return self.floating_ip
        return self.external_network is not None and self.proxy_command is None
