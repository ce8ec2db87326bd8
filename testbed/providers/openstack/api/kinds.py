"""The kinds of resource that a deployment is made of: how to list each, and how it bears our mark."""

import re
from enum import Enum
from typing import Any, NamedTuple

from openstack.compute.v2.keypair import Keypair
from openstack.compute.v2.server_group import ServerGroup
from openstack.exceptions import raise_from_response

from testbed.errors import Failure
from testbed.providers.openstack.api.cloud import Cloud, CloudError
from testbed.scenario.openstack import TAG_PATTERN

_MARK = re.compile(f"Made by testbed for ({TAG_PATTERN}): (.+)")


class Kind(str, Enum):
    """In the order of making. The values are the `openstack` command's words."""

    KEY_PAIR = "keypair"
    SERVER_GROUP = "server group"
    SECURITY_GROUP = "security group"
    NETWORK = "network"
    SUBNET = "subnet"
    ROUTER = "router"
    PORT = "port"
    FLOATING_IP = "floating ip"
    SERVER = "server"

    @property
    def takes_tags(self) -> bool:
        return self not in (Kind.KEY_PAIR, Kind.SERVER_GROUP)


class Part(NamedTuple):
    """A resource's place in a deployment. A host's port and server go by the host's name."""

    kind: Kind
    name: str

    def __str__(self) -> str:
        return f"{self.kind.value} {self.name}"


class Mark(NamedTuple):
    """What a resource says of itself from the request that makes it. Neutron takes tags only afterwards."""

    tag: str
    name: str

    def __str__(self) -> str:
        return f"Made by testbed for {self.tag}: {self.name}"


def read_mark(kind: Kind, resource: Any) -> Mark | None:
    if kind is Kind.KEY_PAIR:
        text = (resource.public_key or "").strip().split(" ", 2)[-1]
    else:
        text = (resource.name if kind is Kind.SERVER_GROUP else resource.description) or ""
    found = _MARK.fullmatch(text)
    return Mark(*found.groups()) if found else None


def list_all(cloud: Cloud, kind: Kind) -> list[Any]:
    """Everything of one kind in the project, ours or not."""
    what = f"{kind.value}s"
    if kind is Kind.KEY_PAIR:
        return cloud.call(f"list {what}", lambda: _key_pairs(cloud))
    if kind is Kind.SERVER_GROUP:
        return cloud.call(f"list {what}", lambda: _server_groups(cloud))
    if kind is Kind.SERVER:
        return cloud.listing(what, cloud.compute.servers)
    request = {
        Kind.SECURITY_GROUP: cloud.network.security_groups,
        Kind.NETWORK: cloud.network.networks,
        Kind.SUBNET: cloud.network.subnets,
        Kind.ROUTER: cloud.network.routers,
        Kind.PORT: cloud.network.ports,
        Kind.FLOATING_IP: cloud.network.ips,
    }[kind]
    try:
        return cloud.listing(what, request, project_id=cloud.project_id)
    except CloudError as error:
        if error.status == 404 and kind in (Kind.SECURITY_GROUP, Kind.ROUTER, Kind.FLOATING_IP):
            return []  # these are extensions of Neutron, which a cloud may leave out
        raise


def ipv4_of(port: Any) -> str:
    for each in port.fixed_ips:
        if ":" not in each["ip_address"]:
            return each["ip_address"]
    raise Failure(
        f"Port {port.name or port.id} got no IPv4 address. Set provider.network to one with an IPv4 subnet."
    )


def attached_subnets(cloud: Cloud, router: Any) -> set[str]:
    return {each["subnet_id"] for port in cloud.network.ports(device_id=router.id) for each in port.fixed_ips}


# Nova cuts these two listings at its page size, and the SDK asks for no second page of either.


def _key_pairs(cloud: Cloud) -> list[Keypair]:
    found: list[Keypair] = []
    while page := _page(cloud, "/os-keypairs", marker=found[-1].name if found else None)["keypairs"]:
        found += [Keypair.existing(**each) for each in page]
    return found


def _server_groups(cloud: Cloud) -> list[ServerGroup]:
    found: list[ServerGroup] = []
    while page := _page(cloud, "/os-server-groups", offset=len(found))["server_groups"]:
        found += [ServerGroup.existing(**each) for each in page]
    return found


def _page(cloud: Cloud, path: str, **query: str | int | None) -> dict[str, Any]:
    response = cloud.compute.get(path, params=query, microversion="2.35")
    raise_from_response(response)
    return response.json()
