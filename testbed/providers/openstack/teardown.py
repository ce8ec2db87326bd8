"""Deleting resources in an order that the cloud accepts."""

from collections.abc import Callable
from functools import partial
from typing import Any

from testbed.errors import Failure
from testbed.providers.openstack.api.cloud import Cloud, CloudError, in_parallel
from testbed.providers.openstack.api.kinds import Kind, attached_subnets
from testbed.providers.openstack.api.servers import Progress, await_gone
from testbed.providers.openstack.ownership import Owned


def remove(cloud: Cloud, doomed: list[Owned], progress: Progress) -> None:
    """Go on past a resource that the cloud refuses to delete, so that as little as possible is left."""
    refusals: list[str] = []
    subnet_ids = {resource.id for part, resource in doomed if part.kind is Kind.SUBNET}

    def delete(owned: Owned) -> bool:
        try:
            _delete(cloud, owned, subnet_ids)
        except CloudError as error:
            if error.may_pass:
                raise
            refusals.append(str(error))
            return False
        return True

    for kind in reversed(Kind):
        batch = [owned for owned in doomed if owned.part.kind is kind]
        if batch:
            progress(f"deleting {kind.value}s")
            accepted = in_parallel(delete, batch)
            if kind is Kind.SERVER:
                await_gone(cloud, [each.resource for each, ok in zip(batch, accepted, strict=True) if ok])
    if refusals:
        raise Failure("\n".join(refusals))


def _delete(cloud: Cloud, owned: Owned, doomed_subnet_ids: set[str]) -> None:
    part, resource = owned
    if part.kind is Kind.ROUTER:
        _detach_subnets(cloud, resource, doomed_subnet_ids)
    request: Callable[[str], Any] = {
        Kind.KEY_PAIR: cloud.compute.delete_keypair,
        Kind.SERVER_GROUP: cloud.compute.delete_server_group,
        Kind.SECURITY_GROUP: cloud.network.delete_security_group,
        Kind.NETWORK: cloud.network.delete_network,
        Kind.SUBNET: cloud.network.delete_subnet,
        Kind.ROUTER: cloud.network.delete_router,
        Kind.PORT: cloud.network.delete_port,
        Kind.FLOATING_IP: cloud.network.delete_ip,
        Kind.SERVER: cloud.compute.delete_server,
    }[part.kind]
    cloud.call(f"delete {part}", partial(request, resource.id))


def _detach_subnets(cloud: Cloud, router: Any, subnet_ids: set[str]) -> None:
    """Only ours: a subnet that someone else attached stays so, and the cloud then keeps the router."""

    def detach() -> None:
        for subnet_id in attached_subnets(cloud, router) & subnet_ids:
            cloud.network.remove_interface_from_router(router, subnet=subnet_id)

    cloud.call("detach the router", detach)
